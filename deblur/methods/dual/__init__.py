"""Two or more shaken photos of one scene (Chen, Yuan, Tang and Quan, 2008)."""
