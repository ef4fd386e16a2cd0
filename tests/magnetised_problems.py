"""The problems of `problems.py` in a magnetic field."""


def magnetised(problem, axis, radians, charge_over_mass=1.0):
    """From a function that gives the tables of a problem, one that adds a field along an axis.

    The field turns a particle of this kind by so many radians in the run. The form is the gradient form, as it is by
    default with a field.
    """

    def tables_of(**keys):
        tables = problem(**keys)
        if electrons := tables.get("species", {}).get("electrons"):
            # On so few points a turn rings, and might move their box under one method and not under another.
            electrons.setdefault("length", 3.6e7)
        field = [0.0, 0.0, 0.0]
        field[axis] = radians / (charge_over_mass * tables["time"]["end"])
        return tables | {"applied": {"magnetic_field": field}, "scheme": tables["scheme"] | {"form": "gradient"}}

    return tables_of
