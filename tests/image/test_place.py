import pytest

from flashprog.errors import RefusedError, UsageError
from flashprog.image.formats import Format
from flashprog.image.layout import Layout, Region, layout_of
from flashprog.image.place import place
from tests.image.samples import descriptor, flash, fmap, lines_for, load, noise, pieces

CHIP = 256
WHOLE = noise(CHIP)
LAYOUT = Layout(
    (
        Region("boot", range(64)),
        Region("mac", range(64, 80)),
        Region("app", range(80, 256)),
        Region("beyond", range(256, 512)),
    )
)
MAC = noise(16, seed=1)


def records(*rows):
    return lines_for(Format.IHEX, rows)


def placed(files, layout=LAYOUT, **options):
    named = [(load(data, f"file{number}"), offset) for number, (data, offset) in enumerate(files)]
    return pieces(place(named, CHIP, layout=layout, **options))


@pytest.mark.parametrize(
    ("files", "options", "expected"),
    [
        ([(MAC, 240), (MAC, None)], {}, [(0, MAC), (240, MAC)]),
        ([(records((1, b"a"), (99, b"b")), 8), (MAC, 32)], {}, [(9, b"a"), (32, MAC), (107, b"b")]),
        ([(WHOLE * 2, 8)], {"length": 4}, [(8, WHOLE[:4])]),
        ([(MAC, None)], {"regions": ["mac"]}, [(64, MAC)]),
        ([(records((0, MAC)), None)], {"regions": ["mac"]}, [(64, MAC)]),
        ([(records((72, MAC)), None)], {"regions": ["mac"]}, [(72, MAC[:8])]),
        ([(WHOLE, None)], {"regions": ["mac"]}, [(64, WHOLE[64:80])]),
        ([(WHOLE, None)], {"regions": ["app", "boot"]}, [(0, WHOLE[:64]), (80, WHOLE[80:])]),
        ([(MAC, 0), (MAC, 80)], {"regions": ["app", "boot"]}, [(0, MAC), (80, MAC)]),
        ([(WHOLE, None)], {"keep": ["mac", range(8)]}, [(8, WHOLE[8:64]), (80, WHOLE[80:])]),
        ([(MAC, None)], {"regions": ["mac"], "keep": [range(64, 70)]}, [(70, MAC[6:])]),
    ],
)
def test_placing(files, options, expected):
    assert placed(files, **options) == expected


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ([(MAC, 0), (MAC, 15)], {}, "file0 and file1 overlap at 0x00000f-0x00000f"),
        ([(MAC, 241)], {}, "ends at 0x0000ff"),
        ([(MAC, None)], {"length": 17}, "less than --length"),
        ([(MAC, 0), (MAC, 16)], {"length": 1}, "one file only"),
        ([(MAC, None)], {"regions": ["boot"]}, "holds 16 bytes .* 256 bytes .* boot 64 bytes"),
        ([(MAC, None)], {"regions": ["mac", "boot"]}, "but the chip holds 256 bytes"),
        ([(MAC, 65)], {"regions": ["mac"]}, "does not lie within region mac"),
        ([(records((1, b"a")), None)], {"regions": ["mac"]}, "no data in region mac"),
        ([(WHOLE, None)], {"regions": ["beyond"]}, "passes the end of the chip"),
        ([(WHOLE, None)], {"keep": ["mac"], "layout": None}, "there is no layout"),
        ([(WHOLE, None)], {"keep": [range(250, 257)]}, "passes the end of the chip"),
        ([(WHOLE, None)], {"keep": [range(8, 8)]}, "at least 1"),
        ([(MAC, None)], {"keep": ["boot"]}, "nothing is left"),
    ],
)
def test_refusals(files, options, message):
    with pytest.raises(UsageError, match=message):
        placed(files, **options)


def test_a_file_with_a_base_is_not_moved_to_a_region():
    file = load(records((0x9000, MAC)), base=0x9000)
    with pytest.raises(UsageError, match="no data in region mac"):
        place([(file, None)], CHIP, layout=LAYOUT, regions=["mac"])


def with_descriptor(block):
    return descriptor([0, 0x000F0008, 0x7FFF, block << 16 | block])


def with_fmap(block):
    return fmap(0x10000, [("FMAP", 0, 0x1000), ("GBE", block << 12, 0x1000), ("BIOS", 0x8000, 0x8000)])


@pytest.mark.parametrize("option", ["regions", "keep"])
@pytest.mark.parametrize("build", [with_descriptor, with_fmap])
def test_maps_must_agree_in_the_regions_concerned(build, option):
    layout = layout_of(load(flash(0x10000, {0: build(1)})))
    files = [(load(flash(0x10000, {0: build(2)})), None)]
    with pytest.raises(RefusedError, match="0x001000-0x001fff on the chip and 0x002000-0x002fff in the file"):
        place(files, 0x10000, layout=layout, **{option: ["gbe"]})
    assert place(files, 0x10000, layout=layout, **{option: ["bios"]}).size == 0x8000
