"""The hybrid method (Tai, Du, Brown and Lin 2010): a fast, small stream says how the slow, large one was blurred."""
