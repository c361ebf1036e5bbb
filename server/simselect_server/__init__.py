"""The simselect service. Nothing here is a public interface: import `simselect`."""
