// The value of one scalar operation, for operands that are known during set-up.
#pragma once

#include "elementary.h"
#include "operations.h"
#include "tables.h"

inline double value_of(int op, double a, double b) {
    switch (op) {
#define VALUE_CASE(name, value) case OP_##name: return value;
        ARITHMETIC_OPERATIONS(VALUE_CASE)
        GENERAL_OPERATIONS(VALUE_CASE)
        case OP_EXP: return std::exp(a);
        case OP_SIN: return std::sin(a);
        case OP_COS: return std::cos(a);
        case OP_TAN: return std::tan(a);
        case OP_STOP: return a;
    }
    return NAN;
}
