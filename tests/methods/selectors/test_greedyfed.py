import pytest

from tests.small import play


@pytest.mark.parametrize("measure", ["shapley", "gtg_shapley"])
def test_its_values_add_up_to_the_fall_in_validation_loss(tmp_path, measure):
    def fall(group):
        return dict.fromkeys(group.clients, group.loss([]) - group.loss(group.clients))

    def by_server(contribution):
        run = play(tmp_path, mechanism="greedyfed", contribution=contribution, rounds=1)
        return run.clients.groupby("server").contribution

    assert list(by_server(measure).sum()) == pytest.approx(list(by_server(fall).first()))
