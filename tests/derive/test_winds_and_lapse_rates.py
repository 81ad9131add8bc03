"""Interpolating what depends on its grid or on its height."""

import iris
import numpy as np
import pandas as pd
import pytest
from iris.analysis.cartography import rotate_winds
from iris.coord_systems import GeogCS, LambertConformal, RotatedGeogCS
from iris.coords import DimCoord
from iris.cube import Cube

import ppframe
from helpers import EPOCH, filled
from ppframe import InputError, derive

EARTH = GeogCS(6_371_229)
LAMBERT = LambertConformal(63.3, 15, secant_latitudes=(63.3, 63.3), ellipsoid=EARTH)
LONGITUDES = np.array([-5.0, 15, 35])
SITES = pd.DataFrame({"station": list("ABC"), "lat": 63.0, "lon": LONGITUDES, "altitude": 1200.0})
#: On a tangent cone, the grid's y axis turns from north by the longitude times the sine of the standard parallel.
BEARING = np.radians(LONGITUDES - 15) * np.sin(np.radians(63.3))


def field(name, value, y, x, units="m s-1"):
    cube = Cube(np.full((*y.shape, *x.shape), float(value)), units=units)
    cube.rename(name)
    cube.add_dim_coord(y.copy(), 0)
    cube.add_dim_coord(x.copy(), 1)
    cube.add_aux_coord(DimCoord(0, "time", units=EPOCH))
    return cube


def axes(names, y, x, units, system):
    return [
        DimCoord(np.array(a, float), n, units=units, coord_system=system) for n, a in zip(names, (y, x), strict=True)
    ]


def projected(system=LAMBERT):
    steps = np.linspace(-1.3e6, 1.3e6, 27)
    return axes(("projection_y_coordinate", "projection_x_coordinate"), steps, steps, "m", system)


def geographic(latitudes=(62, 63, 64), longitudes=LONGITUDES):
    return axes(("latitude", "longitude"), latitudes, longitudes, "degrees", EARTH)


def winds(grid):
    return field("x_wind", 3, *grid), field("y_wind", 10, *grid)


EAST = 3 * np.cos(BEARING) + 10 * np.sin(BEARING)
NORTH = 10 * np.cos(BEARING) - 3 * np.sin(BEARING)
DIRECTION = np.degrees(np.arctan2(-EAST, -NORTH)) % 360


def test_both_components_are_turned_to_east_and_north_at_sites(caplog):
    u, v = winds(projected())
    east = derive.interpolate(u, SITES, other_component=v)
    north = derive.interpolate(v, SITES, other_component=u)
    assert (east.name(), north.name(), caplog.text) == ("eastward_wind", "northward_wind", "")
    np.testing.assert_allclose([filled(east), filled(north)], [EAST, NORTH], atol=0.01)


def test_the_command_finds_the_other_component_in_the_same_file(cli):
    u, v = winds(projected())
    u.var_name, v.var_name = "x_wind_10m", "y_wind_10m"
    with iris.FUTURE.context(save_split_attrs=True):
        iris.save([u, v], "both.nc")
    SITES.to_csv("sites.csv", index=False)
    for quantity, expected in (("x_wind", EAST), ("y_wind_10m", NORTH)):
        status, _, said = cli(f"interpolate --truth both.nc --quantity {quantity} --sites sites.csv --output o.csv")
        assert (status, said) == (0, "")
        np.testing.assert_allclose(pd.read_csv("o.csv").observation, expected, atol=0.01)


def test_a_component_alone_can_be_written_as_a_table_and_read_again(cli):
    ppframe.save(winds(projected())[0], "u.nc")
    SITES.to_csv("sites.csv", index=False)
    assert "old grid" in cli("interpolate --truth u.nc --sites sites.csv --output o.csv")[2]
    np.testing.assert_allclose(filled(ppframe.load_truth("o.csv")), 3)


def test_on_another_projection_they_lie_along_its_axes_as_iris_has_them():
    rotated = RotatedGeogCS(37.5, 177.5, ellipsoid=EARTH)
    like = field("wind_speed", 0, *axes(("grid_latitude", "grid_longitude"), [9, 12], [4, 12], "degrees", rotated))
    u, v = winds(projected())
    expected = (derive.regrid(each, like) for each in map(without_new_axes, rotate_winds(u, v, rotated)))
    for own, other, theirs in zip((u, v), (v, u), expected, strict=True):
        result = derive.regrid(own, like, other_component=other)
        assert result.name() == own.name()
        np.testing.assert_allclose(filled(result), filled(theirs), atol=0.02)


def without_new_axes(cube):
    for coord in cube.coords(dim_coords=False, dimensions=(0, 1)):
        cube.remove_coord(coord)
    return cube


def test_one_component_keeps_its_bearing_through_files_and_further_steps(tmp_path, caplog):
    like = field("wind_speed", 0, *geographic())
    at_sites = []
    for component in winds(projected()):
        ppframe.save(derive.regrid(component, like), tmp_path / f"{component.name()}.nc")
        at_sites.append(derive.interpolate(ppframe.load_truth(tmp_path / f"{component.name()}.nc"), SITES))
    assert "x_wind still lies along the axes of its old grid" in caplog.text
    np.testing.assert_allclose(filled(derive.wind_direction(*at_sites)), DIRECTION, atol=0.05)


def test_winds_along_parallels_do_not_take_the_bearing_of_a_new_grid():
    u, v = winds(geographic((40, 85), (-60, 90)))
    direction = derive.wind_direction(derive.regrid(u, winds(projected())[0]), derive.regrid(v, winds(projected())[0]))
    np.testing.assert_allclose(filled(direction), 180 + np.degrees(np.arctan(0.3)), atol=1e-3)


def test_a_wind_on_its_own_projection_draws_no_warning(caplog):
    u, _ = winds(projected())
    derive.regrid(u, u[::2, ::2])
    assert not caplog.text


def test_components_from_different_grids_are_refused():
    u, _ = winds(projected())
    _, v = winds(geographic())
    with pytest.raises(InputError, match="another grid"):
        derive.wind_speed(derive.interpolate(u, SITES), derive.interpolate(v, SITES))


def test_a_grid_without_a_projection_has_no_north():
    u, v = winds(projected())
    _, _, *position = (each.copy() for each in (*u.dim_coords, *rotate_winds(u, v, EARTH)[0].coords(dimensions=(0, 1))))
    for cube in (u, v):
        for axis in cube.dim_coords:
            axis.coord_system = None
        for coord in position:
            coord = coord.copy()
            coord.rename("latitude" if "_y_" in coord.name() else "longitude")
            cube.add_aux_coord(coord, (0, 1))
    like = field("wind_speed", 0, *geographic())
    with pytest.raises(InputError, match="north is unknown"):
        derive.wind_direction(derive.regrid(u, like), derive.regrid(v, like))


@pytest.mark.parametrize(
    ("name", "fall", "warning"),
    [
        ("air_temperature", 6.5, ""),
        ("tmax", 6.5, ""),
        ("dew_point_temperature", 1.8, ""),
        ("d2m", 1.8, ""),
        ("sea_surface_temperature", 0, "no usual lapse rate"),
        ("air_potential_temperature", 0, "no usual lapse rate"),
        ("warmth", 6.5, "not a known quantity"),
    ],
)
def test_each_quantity_has_its_own_lapse_rate(name, fall, warning, caplog):
    cube = field(name, 275, *geographic(), units="K")
    ground = field("surface_altitude", 200, *geographic(), units="m")
    np.testing.assert_allclose(filled(derive.interpolate(cube, SITES, orography=ground)), 275 - fall)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)
    np.testing.assert_allclose(filled(derive.interpolate(cube, SITES, orography=ground, lapse_rate=6.5)), 268.5)


def test_a_temperature_on_a_pressure_level_does_not_follow_the_ground(caplog):
    cube = field("air_temperature", 275, *geographic(), units="K")
    cube.add_aux_coord(DimCoord(500, "air_pressure", units="hPa"))
    ground = field("surface_altitude", 200, *geographic(), units="m")
    np.testing.assert_allclose(filled(derive.interpolate(cube, SITES, orography=ground)), 275)
    assert "on a pressure level" in caplog.text
