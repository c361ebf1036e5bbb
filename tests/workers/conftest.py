import pytest

import simselect


@pytest.fixture
def create(embedded):
    def create(name="study", budget=120, storage=embedded, **settings):
        designs = simselect.grid(i=range(4))
        return simselect.create_study(
            name, designs, budget=budget, seed=1, storage=storage, **settings
        )

    return create
