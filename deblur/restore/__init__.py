"""From observations to pictures: rigid scenes, layers, dense flow, tiles, and the check of a result."""
