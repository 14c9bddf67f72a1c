#!/bin/sh
# clamd would start on half of its signatures, so it waits for freshclam's first download.
until ls /var/lib/clamav/main.c?d /var/lib/clamav/daily.c?d >/dev/null 2>&1; do sleep 5; done
exec clamd --config-file /etc/scanner/clamd.conf
