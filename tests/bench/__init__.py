"""`make bench`: the gateway against nginx, rclone and bare Litestar, on loopback."""
