//! How this crate's types are stored.

use pcube_format::stored;

use crate::{
    Age, ArithmeticOp, CompareOp, Cube, Cuboid, DataType, Error, ErrorCode, Expr, ExprKind, Field,
    Function, Grain, Hierarchy, Interval, Layout, Level, MaxError, Model, Policy, Recipe, Schema,
    Summarize, Value,
    calendar::{DatePart, TimeUnit},
};

stored!(enum DataType {
    Boolean, SmallInt, Integer, BigInt, Decimal { precision, scale }, Double, Date, Timestamp,
    Text,
});
stored!(
    enum Value {
        Int(x),
        Float(x),
        Text(x),
        Null,
    }
);
stored!(struct Field { name, data_type });
stored!(struct Interval { months, micros });
stored!(
    enum TimeUnit {
        Microsecond,
        Millisecond,
        Second,
        Minute,
        Hour,
        Day,
        Week,
        Month,
        Quarter,
        Year,
        Decade,
    }
);
stored!(
    enum DatePart {
        Unit(x),
        DayOfWeek,
        IsoDayOfWeek,
        DayOfYear,
        IsoYear,
        Century,
        Epoch,
    }
);
stored!(struct Error { code, message });
stored!(
    enum ErrorCode {
        Syntax,
        Unsupported,
        UnknownTable,
        UnknownColumn,
        AlreadyExists,
        TypeMismatch,
        InvalidInput,
        OutOfRange,
        DivisionByZero,
        LimitExceeded,
        KeyReused,
        Summarized,
        Unauthorized,
        Cancelled,
        Conflict,
        Unavailable,
        OutcomeUnknown,
        Io,
        Corrupt,
        Incompatible,
        Internal,
    }
);
stored!(struct Expr { kind, data_type });
stored!(enum ExprKind {
    Column(x), Literal(x), Cast(x), Arithmetic(a, b, c), Compare(a, b, c), And(x), Or(x), Not(x),
    IsNull(x), In(a, b), Case { branches, otherwise }, Like(a, b), Call(a, b), Coalesce(x),
    NullIf(a, b), Greatest(x), Least(x), Exact(x),
});
stored!(
    enum ArithmeticOp {
        Add,
        Subtract,
        Multiply,
        Divide,
        Remainder,
    }
);
stored!(
    enum CompareOp {
        Eq,
        Ne,
        Lt,
        Le,
        Gt,
        Ge,
    }
);
stored!(enum Function {
    Negate, Abs, Sign, Floor, Ceil, Round(x), Trunc(x), Sqrt, Cbrt, Exp, Ln, Log2, Log10, Power,
    WidthBucket, DateTrunc(x), Extract(x), UnitNumber(x),
    DateBin { stride_micros, origin_micros }, Shift(x), FromEpoch, Lower, Upper, Length,
    Substring, Left, Right, Trim { leading, trailing }, Concat, Replace, Position, SplitPart,
    Mean, FinishCase { upper }, Significant,
});
stored!(struct Schema { fields });
stored!(struct Layout { types, dimensions, leaf_rows, cubes, hierarchies });
stored!(struct Cube { name, columns, measures, budget, cuboids, max_error });
stored!(struct Cuboid { levels });
stored!(struct Level { column, grain });
stored!(
    enum Grain {
        Exact,
        Time(x),
        Width(x),
    }
);
stored!(
    enum MaxError {
        Absolute(x),
        Share(x),
    }
);
stored!(struct Hierarchy { name, columns });
stored!(struct Policy { name, age, summarize });
stored!(struct Age { column, interval });
stored!(struct Summarize { filter, recipe });
stored!(struct Recipe { keys, keep, max_error, models });
stored!(
    enum Model {
        Mean,
        Independence,
        Regression,
        Multiregression,
        Svd,
    }
);
