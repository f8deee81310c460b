import json

import numpy as np
import pytest

from napari_mfaiuq import InputError, Settings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_rings": 1}, "whole number from 2 to 200"),
        ({"n_lags": 4.5}, "whole number"),
        ({"stride": True}, "whole number"),
        ({"smoothing": np.nan}, "number from"),
        ({"drift": "yes"}, "one of auto, on, off"),
        ({"roi": (0, 0, 0, 5)}, "top, left, bottom, right"),
        ({"q_min": 2, "q_max": 1}, "Make q_max the larger"),
        ({"method": "published", "drift": "on"}, "has no corrections"),
    ],
)
def test_a_bad_setting_says_what_it_must_be(changes, message):
    with pytest.raises(InputError, match=message):
        Settings(**changes)


def test_settings_survive_json():
    settings = Settings(n_rings=np.int64(9), roi=[1, 2, 30, 40], drift=False, q_max=np.float32(2))
    assert settings.drift == "off"
    assert Settings.from_dict(json.loads(json.dumps(settings.to_dict()))) == settings
    assert Settings.from_dict({"method": "published"}) == Settings.published()


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean n_rings"):
        Settings.from_dict({"nrings": 3})
