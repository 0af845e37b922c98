import numpy as np
import pytest

from scopefl import InputError
from scopefl.network.files.devices import read_positions
from scopefl.network.positions import Positions, in_metres, nearest, signal
from scopefl.system.messages import redirected


def read(folder, text, side="clients", count=2, names=None, encoding="utf-8"):
    (path := folder / f"{side}.csv").write_text(text, encoding)
    notes = []
    with redirected(notes.append):
        places = read_positions(path, side, count, names, np.random.default_rng(0))
    return places, " ".join(notes)


@pytest.mark.parametrize("width", [1, 3, 7])
def test_the_index_finds_what_all_pairs_would(width):
    placed = Positions.of(60, 7, 200, np.random.default_rng(width))
    reach, metres = nearest(placed.clients, placed.servers, width, 150)
    every = np.linalg.norm(placed.clients[:, None] - placed.servers, axis=2)
    np.testing.assert_equal(reach.servers, np.sort(every.argsort(axis=1)[:, :width]))
    assert metres == pytest.approx(np.take_along_axis(every, reach.servers, axis=1))
    np.testing.assert_equal(reach.is_covered, every.min(axis=1) <= 150)
    assert placed.corners[1].prod() == pytest.approx(7 * 200**2)


def test_a_client_bounces_off_the_edges():
    corners = np.array([[-10.0, 0], [90, 50]])
    placed = Positions(np.array([[80.0, 10]]), corners, corners, np.array([[3.0, -4]]))
    walk = [placed.clients_at(seconds)[0].tolist() for seconds in (0, 2, 5, 20, 40)]
    assert walk == [[80, 10], [86, 2], [85, 10], [40, 30], [0, 50]]
    moving = Positions.of(50, 2, 200, rng := np.random.default_rng(0)).moving(1.5, rng)
    assert np.linalg.norm(moving.velocities, axis=1) == pytest.approx(1.5)


def test_the_rate_follows_the_link_budget():
    # At 100 m the loss is 73.4 + 22.7 + 10.35 dB, and so 23 dBm arrive 15.55 dB above -99 dBm.
    shares = signal(np.array([0, 65, 100, 1000]))
    bits = np.log2(1 + 10 ** (np.array([15.55, 15.55 - 36.7]) / 10))
    assert shares == pytest.approx([1, 1, *bits / 7.4], rel=1e-3)


@pytest.mark.parametrize("east", [144.96, 179.995])
def test_degrees_become_the_distances_on_the_globe(tmp_path, east):
    north, points = -37.81, [(east, -37.81), (east + 0.01 - 360 * (east > 179), -37.80)]
    text = "Longitude,Latitude\n" + "".join(f"{x:.5f},{y}\n" for x, y in points)
    (flat,) = in_metres([read(tmp_path, text)[0]])
    step, (first, second) = np.radians(0.01), np.radians([north, north + 0.01])
    haversine = np.sin(step / 2) ** 2 * (1 + np.cos(first) * np.cos(second))
    expected = 2 * 6_371_009 * np.arcsin(haversine**0.5)
    assert np.linalg.norm(flat[1] - flat[0]) == pytest.approx(expected, abs=0.1)
    assert (flat[1] > flat[0]).all()


@pytest.mark.parametrize(
    ("text", "side"),
    [
        ("x,y\n1.5,20\n30,-4\n", "clients"),
        ("\ufeffY (m);X (m)\r\n20;1,5\r\n\r\n-4;30\r\n", "clients"),
        ("client,easting,northing\n1,30,-4\n0,1.5,20\n", "clients"),
        ("Our masts\nserver\tx_m\ty_m\n2\t30\t-4\n1\t1.5\t20\n", "servers"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, side):
    assert read(tmp_path, text, side)[0].points.tolist() == [[1.5, 20], [30, -4]]


def test_what_is_left_out_is_said(tmp_path):
    text = "site,lat,lng\nCafé,1,2\nB,3,4\nC,5,6\n"
    places, notes = read(tmp_path, text, "servers", encoding="cp1252")
    assert "servers.csv: 'site'" in notes
    assert "2 servers draw at random from the 3 positions" in notes
    with pytest.raises(InputError, match=r"in degrees and .* in metres"):
        in_metres([places, read(tmp_path, "x,y\n1,2\n30,4\n")[0]])


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("1,2\n3,4\n5,6\n", "need a header"),
        ("lat,height\n1,2\n3,4\n", "'lat', 'height', but .* rename them"),
        ("lat,lon\n144.96,-37.81\n144.97,-37.82\n", "beyond 90.*line 2"),
        ("x,y\n144.96,-37.81\n144.97,-37.82\n", "title them longitude and latitude"),
        ("x,y\n1,2\n30,\n", "y is missing.*line 3"),
        ("x,y\n1,2\n30,far\n", "'far' is not a number"),
        ("x,y\n1,5,2,5\n30,4\n", "more cells than the header"),
        ("x,y\n10,20\n", "1 positions for 2 clients; set clients=1"),
        ("lat,latitude,lon\n1,1,2\n3,3,4\n", "two columns of latitude"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, error):
    with pytest.raises(InputError, match=error):
        read(tmp_path, text)
