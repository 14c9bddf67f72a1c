"""What ships beside the code: settings, manifests, the wheel, and the way out to the network."""
