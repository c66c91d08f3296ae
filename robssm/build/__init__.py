"""From a program to C++, and from C++ to a cached library."""
