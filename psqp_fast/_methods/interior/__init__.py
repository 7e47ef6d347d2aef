"""The interior-point method of Wächter and Biegler (2006), a file for each part, and the stages that use it."""
