from libc.stdint cimport int32_t, int64_t

ctypedef int32_t index_t  # row, column and nonzero positions
ctypedef int64_t qdldl_int  # QDLDL's own index type
