"""Stage 1: read a template's C++, and compile a copy in which each density call reports itself."""
