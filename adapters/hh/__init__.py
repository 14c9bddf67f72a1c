"""hh.ru artifacts: an applicant's photos and portfolio images."""
