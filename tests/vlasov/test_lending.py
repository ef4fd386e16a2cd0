import numpy as np
import pytest

from parakin.parallel.layout import block
from parakin.vlasov.lending import loans_for, most_lent


@pytest.mark.parametrize("seed", range(20))
def test_a_loan_leaves_both_groups_with_less_work_than_the_lender_had(seed):
    random = np.random.default_rng(seed)
    groups = int(random.integers(2, 8))
    cells = int(random.integers(8 * groups, 200))
    costs = random.integers(1, 10, cells) * np.linspace(1, 10, cells)
    blocks = [block(cells, groups, group) for group in range(groups)]
    loans = loans_for(costs, groups)
    parties = [group for loan in loans for group in (loan.lender, loan.borrower)]
    assert loans and len(set(parties)) == len(parties)
    for lender, borrower, lent in loans:
        assert set(lent) <= set(blocks[lender]) and len(set(lent)) == len(lent) <= most_lent(cells, groups)
        moved = costs[lent].sum()
        assert costs[blocks[borrower]].sum() + moved <= costs[blocks[lender]].sum() - moved


@pytest.mark.parametrize(("costs", "groups"), [(np.zeros(40), 4), (np.ones(41), 2), (np.arange(40.0), 1)])
def test_even_loads_and_a_lone_group_lend_nothing(costs, groups):
    assert loans_for(costs, groups) == []
