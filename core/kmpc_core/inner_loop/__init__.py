"""The firmware as the PC sees it: what passes to and from it, and its C in a shared library."""
