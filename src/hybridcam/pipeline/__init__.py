"""From a request to windows of frames, and on to a result and its report; batches."""
