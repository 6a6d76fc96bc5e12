"""The one home for work on linear rows: integer rows, tightening, propagation and structure detection."""
