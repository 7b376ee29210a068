"""One file a command, named after it, with the click command as `command`."""
