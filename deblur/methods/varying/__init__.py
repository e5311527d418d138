"""The varying method: moving objects before a still camera whose exposure cycles (Agrawal, Xu and Raskar)."""
