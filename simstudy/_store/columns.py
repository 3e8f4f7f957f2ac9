"""The columns of the result files, format 4. Each file has the grid's keys before these."""

FORMAT_VERSION = 4

_CELL = {"method": "string", "target": "string"}
_MEASURE = {"measure": "string", "value": "float64", "mcse": "float64", "n_used": "int64"}

TABLES = {
    "summary": {**_CELL, **_MEASURE, "n_failed": "int64"},
    "comparisons": {**_CELL, "reference_method": "string", **_MEASURE},
    "diagnostics": {**_CELL, "estimate_kurtosis": "float64", "n_used": "int64"},
    "failures": {
        "method": "string",
        "severity": "string",
        "message": "string",
        "n_replicates": "int64",
        "replicate": "int64",
    },
    "timings": {"method": "string", "seconds": "float64"},
    "replicates": {
        "replicate": "int64",
        **_CELL,
        **dict.fromkeys(("truth", "estimate", "se", "lower", "upper", "p_value"), "float64"),
        "error": "string",
        **dict.fromkeys(("null", "reject", "covered"), "bool"),
        **dict.fromkeys(("curve_points", "squared_error"), "float64"),
        "warning": "string",
    },
}

# The last column of some tables, which they have only if a truth is simulated.
OF_SIMULATED_TRUTH = {
    "summary": "truth_effect",
    "comparisons": "truth_effect",
    "replicates": "truth_mcse",
}

# A grid key may not be a column's name, nor the name under which a generator is passed.
RESERVED = {"rng", "rngs", *(name for columns in TABLES.values() for name in columns)}
RESERVED.update(OF_SIMULATED_TRUTH.values())


def columns_of_table(table: str, *, has_simulated_truth: bool) -> dict[str, str]:
    """The name and type of each column that follows the grid's keys."""
    if has_simulated_truth and table in OF_SIMULATED_TRUTH:
        return TABLES[table] | {OF_SIMULATED_TRUTH[table]: "float64"}
    return TABLES[table]
