"""The keys of an applied field, a loss and the collisions mean the same in both kinds of units."""

import pytest

import parakin


@pytest.mark.parametrize("tables", [{"applied": {}}, {"space": {}}, {"loss": {"rate": 0}}])
def test_a_loaded_case_keeps_an_optional_table_that_does_nothing(tables):
    """Each call loads its case again, and the default scheme depends on which tables there are."""
    case = parakin.load_case(tables)
    assert parakin.load_case(case).as_toml() == case.as_toml()


@pytest.mark.parametrize("name", ["landau-damping", "ion-acoustic"])
def test_a_coulomb_logarithm_of_zero_turns_collisions_off_in_space(name):
    assert not parakin.load_case(name, ["kernel.coulomb_log=0"]).has_collisions


@pytest.mark.parametrize("name", ["bkw", "spitzer"])
def test_a_uniform_plasma_needs_its_collisions(name):
    with pytest.raises(parakin.InputError, match=r"coulomb_log.* with \[space\], 0 turns collisions off"):
        parakin.load_case(name, ["kernel.coulomb_log=0"])


@pytest.mark.parametrize(
    ("name", "change", "place"),
    [
        ("gmm", "initial.electric_field=[0,0,1]", r"\[applied\]"),
        ("landau-damping", "space.electric_field=[0,0,1]", r"\[applied\]"),
        ("gmm", "applied.rate=1", r"\[loss\]"),
        ("ion-acoustic", "space.electric_field=[0,0,1]", r"\[applied\]"),
        ("ion-acoustic", "species.ions.electric_field=[0,0,1]", r"\[applied\]"),
        ("ion-acoustic", "scheme.filter=false", r"\[space\]"),
        ("ion-acoustic", "species.ions.filter=false", r"\[space\]"),
        ("ion-acoustic", "species.ions.rate=1", r"species\.ions\.loss"),
    ],
)
def test_a_misplaced_key_is_told_its_table(name, change, place):
    with pytest.raises(parakin.InputError, match=f"it belongs .*{place}"):
        parakin.load_case(name, [change])


def test_a_key_above_all_tables_is_told_its_table():
    with pytest.raises(parakin.InputError, match=r"it belongs with \[applied\]"):
        parakin.load_case({"electric_field": [0, 0, 1]})


def test_a_loss_that_is_a_number_is_told_its_key():
    with pytest.raises(parakin.InputError, match=r"a table, \[loss\], with the keys? rate, above, below$"):
        parakin.load_case({"loss": 2.0})
    with pytest.raises(parakin.InputError, match=r"a table, \[species\.electrons\.loss\], with the keys? rate"):
        parakin.load_case("spitzer", ["species.electrons.loss=2"])
