cdef extern from "operations.h":
    enum:
        OP_ADD, OP_SUB, OP_MUL, OP_DIV, OP_NEG, OP_INV, OP_SIN, OP_COS, OP_TAN, OP_AND, OP_OR, OP_IF_ELSE_ZERO
        OP_SQRT, OP_POW, OP_FABS
        OP_MUL_ADD, OP_MUL_SUB, OP_SUB_MUL, OP_MUL_MUL, OP_MUL_ADD_MUL, OP_MUL_SUB_MUL
        OP_SINCOS, OP_LOAD_MAPPED, OP_ADD_TO_MAPPED, OP_ADD_DOT, OP_COMBINE, OP_TERM
        OP_CONSTANT, OP_VARIABLE, OP_DATUM, OP_MULTIPLIER

    const char* OPERATION_NAMES

    struct Instruction:
        int op, out, a, b, c, d
