"""The self-contained `report.html` that goes with a result."""
