"""One sharp picture from a blurred pan."""
