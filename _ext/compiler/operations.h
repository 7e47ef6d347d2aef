// The scalar operations of a model, with the meaning that CasADi gives them, and the instructions that run them.
#pragma once

// X(name, value), of operands a and b. The names are CasADi's without "OP_".
#define ARITHMETIC_OPERATIONS(X) X(ADD, a + b) X(SUB, a - b) X(MUL, a * b) X(DIV, a / b) X(NEG, -a) X(INV, 1 / a)

#define GENERAL_OPERATIONS(X)                                                                                    \
    X(SQRT, std::sqrt(a)) X(POW, std::pow(a, b)) X(HYPOT, std::hypot(a, b))                                      \
    X(LOG, std::log(a)) X(LOG1P, std::log1p(a)) X(EXPM1, std::expm1(a))                                          \
    X(ASIN, std::asin(a)) X(ACOS, std::acos(a)) X(ATAN, std::atan(a)) X(ATAN2, std::atan2(a, b))                 \
    X(SINH, std::sinh(a)) X(COSH, std::cosh(a)) X(TANH, std::tanh(a))                                            \
    X(ASINH, std::asinh(a)) X(ACOSH, std::acosh(a)) X(ATANH, std::atanh(a))                                      \
    X(ERF, std::erf(a)) X(ERFINV, inverse_erf(a))                                                                \
    X(FLOOR, std::floor(a)) X(CEIL, std::ceil(a)) X(FMOD, std::fmod(a, b)) X(REMAINDER, std::remainder(a, b))    \
    X(FABS, std::fabs(a)) X(SIGN, a < 0 ? -1.0 : a > 0 ? 1.0 : a) X(COPYSIGN, std::copysign(a, b))               \
    X(FMIN, ((a < b) | (b != b)) ? a : b) X(FMAX, ((a > b) | (b != b)) ? a : b)                                  \
    X(LT, a < b ? 1.0 : 0.0) X(LE, a <= b ? 1.0 : 0.0) X(EQ, a == b ? 1.0 : 0.0) X(NE, a != b ? 1.0 : 0.0)       \
    X(NOT, a == 0 ? 1.0 : 0.0) X(AND, ((a != 0) & (b != 0)) ? 1.0 : 0.0) X(OR, ((a != 0) | (b != 0)) ? 1.0 : 0.0) \
    X(IF_ELSE_ZERO, a == 0 ? 0.0 : b)

// These run on the polynomials of elementary.h; the tangent becomes a quotient.
#define POLYNOMIAL_OPERATIONS(X) X(EXP, ) X(SIN, ) X(COS, ) X(TAN, )

#define SCALAR_OPERATIONS(X) ARITHMETIC_OPERATIONS(X) GENERAL_OPERATIONS(X) POLYNOMIAL_OPERATIONS(X)

// Instructions only, of operands a, b, c and d.
#define FUSED_OPERATIONS(X)                                               \
    X(MUL_ADD, a * b + c) X(MUL_SUB, a * b - c) X(SUB_MUL, c - a * b)     \
    X(MUL_MUL, a * b * c) X(MUL_ADD_MUL, a * b + c * d) X(MUL_SUB_MUL, a * b - c * d)

// Instructions only. SINCOS writes the sine to `out` and the cosine to register c. The others move lanes between
// register `out` and array a: at position b for all lanes, from position b on, or through the next index map.
// With d set, they subtract. ADD_DOT is ADD_TO_SAME for the product of registers `out` and c.
// COMBINE writes the sum of the a TERMs that follow it: each is register `out` times the double that fills c and d.
// With b rows, it is instead the product of a matrix with a registers. The c instructions after it then hold the factors
// as doubles, column by column for MATRIX_ROWS rows at a time, and the numbers of the operands and of the results.
#define OTHER_INSTRUCTIONS(X)                                   \
    X(SINCOS, ) X(LOAD_SAME, ) X(LOAD_RANGE, ) X(LOAD_MAPPED, ) \
    X(ADD_TO_SAME, ) X(ADD_TO_RANGE, ) X(ADD_TO_MAPPED, ) X(ADD_DOT, ) X(COMBINE, ) X(TERM, )

// Operations whose derivatives are zero. STOP is a. The others read the model's tables from position b on: LOOK_UP
// gives entry a, and LOCATE the interval of a grid that holds a.
#define STEPWISE_OPERATIONS(X) X(STOP, ) X(LOCATE, ) X(LOOK_UP, )

// Graph nodes only. A datum is any input that stays fixed while the variables change.
#define LEAVES(X) X(CONSTANT, ) X(VARIABLE, ) X(DATUM, ) X(MULTIPLIER, )

#define ALL_OPERATIONS(X) \
    SCALAR_OPERATIONS(X) FUSED_OPERATIONS(X) OTHER_INSTRUCTIONS(X) STEPWISE_OPERATIONS(X) LEAVES(X)

#define AS_ENUMERATOR(name, value) OP_##name,
#define AS_WORD(name, value) #name " "
enum { ALL_OPERATIONS(AS_ENUMERATOR) };
#define OPERATION_NAMES ALL_OPERATIONS(AS_WORD)

constexpr int MATRIX_ROWS = 6;  // times two vectors, they fill 12 of the 16 registers of AVX2
constexpr int padded_rows(int rows) { return (rows + MATRIX_ROWS - 1) / MATRIX_ROWS * MATRIX_ROWS; }

// Registers are given by number.
struct Instruction {
    int op, out, a, b, c, d;
};
