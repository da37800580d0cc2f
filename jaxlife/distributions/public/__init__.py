"""The classes and functions that users see, thin over `Spec` and `Law`. Private."""
