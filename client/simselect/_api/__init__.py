"""The public functions and classes, which `simselect` exports."""
