"""Operations written once for all vendors, and the machinery they share."""
