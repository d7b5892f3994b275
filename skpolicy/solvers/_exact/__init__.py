"""The exact search: branch and bound, with a dynamic programme in each branch."""
