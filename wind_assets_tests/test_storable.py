"""Stored models are checked, repaired and read once."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from wind_assets.errors import LakeError, NewerFormatError
from wind_assets.fleet import staleness
from wind_assets.storable import Storable


@dataclass(frozen=True)
class Part(Storable):
    shared = True
    values: np.ndarray


@dataclass(frozen=True)
class Whole(Storable):
    parts: tuple


def test_one_flipped_bit_is_found_and_saving_again_repairs_it(tmp_path):
    part = Part(np.arange(100.0))
    version = part.save(tmp_path)
    [path] = tmp_path.iterdir()
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))

    with pytest.raises(LakeError, match="is damaged"):
        Part.load(tmp_path, version)
    part.save(str(tmp_path))
    assert Part.load(str(tmp_path), version).values[-1] == 99


def test_a_users_class_may_have_the_name_of_one_of_ours(tmp_path):
    @dataclass(frozen=True)
    class Seen(Storable):
        colour: str

    pair = (staleness.Seen(1, "hash"), Seen("red"))
    assert Whole.load(tmp_path, Whole(pair).save(tmp_path)).parts == pair


def test_shared_parts_are_read_once_however_many_there_are(tmp_path):
    parts = tuple(Part(np.array([number])) for number in range(300))
    versions = [Whole((*parts, number)).save(tmp_path) for number in range(2)]
    first, second = (Whole.load(tmp_path, version).parts[:-1] for version in versions)

    assert all(one is other for one, other in zip(first, second, strict=True))


def test_a_model_holds_its_horizon_and_the_names_of_its_inputs(model):
    assert (model.horizon_h, model.inputs[0]) == (48, "x_power")
    with pytest.raises(NewerFormatError, match="x_foresight"):
        replace(model, inputs=(*model.inputs, "x_foresight"))
