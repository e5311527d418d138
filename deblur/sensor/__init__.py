"""Between a sensor's stored values and linear light: response, noise, developing, dark and flat."""
