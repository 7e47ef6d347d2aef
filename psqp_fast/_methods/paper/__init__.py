"""The algorithms of Kungurtsev and Diehl as they state them: section 2, Algorithm 3.1 and Algorithm 5.1."""
