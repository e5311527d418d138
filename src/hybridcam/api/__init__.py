"""The Python functions and classes that `hybridcam` exports."""
