"""Invented rows, in the layouts and with the quirks of datasets as they are published."""

import io
import json

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

from scopefl import InputError
from tests.data.samples import archive, examples, lines, load, read, sizes, write


def nsl_kdd(root):
    def text(rows):
        return lines(
            *(
                f"{k},{['tcp', 'icmp', 'udp'][k % 3]},0,0.00,{k % 7},1,{kind(k)},{k % 5}"
                for k in rows
            )
        )

    def kind(k):
        return "normal" if k % 2 else "neptune" if k < 120 else "saint"

    def arff(rows):
        return lines(
            "@relation 'KDDTrain'",
            "@attribute 'duration' real",
            "@attribute 'protocol_type' {'tcp','udp', 'icmp'} ",
            "@attribute 'class' {'normal', 'anomaly'}",
            "@data",
            *(
                f"{k},{['tcp', 'icmp', 'udp'][k % 3]},{'normal' if k % 2 else 'anomaly'}"
                for k in rows
            ),
        )

    files = {"index.html": "<html></html>", "KDDTrain1.jpg": 0, "KDDTest1.jpg": 1}
    for name, rows in {
        "KDDTrain+": range(100),
        "KDDTrain+_20Percent": range(20),
        "KDDTest+": range(100, 130),
        "KDDTest-21": range(100, 130, 2),
    }.items():
        files |= {f"{name}.txt": text(rows), f"{name}.arff": arff(rows)}
    # Kaggle's copy holds everything twice.
    return write(root, files | {f"nsl-kdd/{name}": content for name, content in files.items()})


@pytest.mark.parametrize(("label", "classes"), [("class", 2), ("7", 3)])
def test_nsl_kdd_has_each_set_as_text_as_arff_and_in_part(tmp_path, label, classes):
    ending = "arff" if label == "class" else "txt"
    train, test = f"KDDTrain+.{ending}", f"KDDTest+.{ending}"
    with pytest.raises(InputError, match="would count twice") as caught:
        read(nsl_kdd(tmp_path), label=label)
    assert f"'dataset.test=[{test}]' 'dataset.train=[{train}]'" in str(caught.value)
    counter = "duration" if label == "class" else "1"
    corpus = read(tmp_path, label=label, train=(train,), test=(test,), keep=(counter,))
    found = examples(corpus)
    assert [(x, owner) for x, _, owner in found["train"]] == [(k, "") for k in range(100)]
    assert [x for x, _, _ in found["test"]] == [*range(100, 130)]
    assert len({label for rows in found.values() for _, label, _ in rows}) == classes
    assert ("'dataset.ignore=[8]'" in corpus.told) == (label == "7")


def test_nsl_kdd_asks_for_its_label(tmp_path):
    with pytest.raises(InputError, match=r"needs dataset\.label=COLUMN") as caught:
        read(nsl_kdd(tmp_path))
    assert "label=file" not in str(caught.value)


def test_adult_has_a_remark_and_full_stops_in_its_test_file(tmp_path):
    def rows(start, stop):
        return [
            f"{k}, {'?' if k % 9 else 'Private'}, {900 - k}, 0, {'<=50K' if k % 2 else '>50K'}"
            for k in range(start, stop)
        ]

    files = {
        "adult.data": lines(*rows(0, 30), ""),
        "adult.test": lines("|1x3 Cross validator", *(f"{row}." for row in rows(30, 40)), ""),
        "adult.names": "| This data was extracted from the census, by a, b and c\n>50K, <=50K.\n",
        "Index": "Index of adult\n\n02 Dec 1996      140 Index\n10 Aug 1996  3974305 adult.data\n",
    }
    found = examples(
        read(archive(write(tmp_path / "census", files), "zip"), label="5", keep=("1", "3"))
    )
    expected = [(k, "<=50K" if k % 2 else ">50K", "") for k in range(40)]
    assert found == {"train": expected[:30], "test": expected[30:]}


def test_cicids_has_infinities_a_column_twice_and_a_file_for_each_day(tmp_path):
    header = " Destination Port,Flow Bytes/s, Fwd Header Length, Fwd Header Length, Label"
    days = {
        "Monday-WorkingHours.pcap_ISCX.csv": ["80,1.5,20,20,BENIGN", "53,Infinity,8,8,BENIGN"],
        "Thursday-WebAttacks.pcap_ISCX.csv": [
            "22,NaN,4,4,Web Attack \ufffd XSS",
            header,
            "21,-inf,2,2,BENIGN",
            ",,,,",
        ],
    }
    corpus = read(
        write(tmp_path, {n: lines(header, *rows) for n, rows in days.items()}), label="Label"
    )
    expected = [[80, 1.5, 0, 20], [53, np.nan, 1, 8], [22, np.nan, 1, 4], [21, np.nan, 1, 2]]
    np.testing.assert_array_equal(corpus.train.inputs, expected)
    assert len(set(corpus.train.owners)) == len(set(corpus.train.labels)) == 2
    assert corpus.notes == (
        "Left out as a repeat: Fwd Header Length",
        "Infinity counts as a blank, in: 2 cells of Flow Bytes/s",
    )


def test_uci_har_keeps_labels_and_subjects_apart_and_has_signals_called_x_and_y(tmp_path):
    files = {
        "README.txt": "Human Activity Recognition\n",
        "features.txt": "1 tBodyAcc-mean()-X\n2 tBodyAcc-mean()-Y\n",
        "activity_labels.txt": "1 WALKING\n2 SITTING\n",
    }
    for split, rows in {"train": range(1, 7), "test": range(7, 10)}.items():
        # The first row rises, as a header of years or wavelengths would.
        numbers = "".join(f"  {k:.7e}  {k + 1.5:.7e}\r\n" for k in rows)
        files[f"{split}/X_{split}.txt"] = numbers
        files[f"{split}/y_{split}.txt"] = lines(*(1 + k % 2 for k in rows))
        files[f"{split}/subject_{split}.txt"] = lines(*(k // 3 for k in rows))
        files |= {f"{split}/Inertial Signals/body_acc_{a}_{split}.txt": numbers for a in "xyz"}
    expected = [(k, 1 + k % 2, str(k // 3)) for k in range(1, 10)]
    for keys in ({}, {"label": "y", "client": "subject"}):
        found = examples(read(write(tmp_path / "UCI HAR Dataset", files).parent, **keys))
        assert found == {"train": expected[:6], "test": expected[6:]}


def test_ham10000_has_its_images_in_two_parts_and_twice_and_tables_of_pixels(tmp_path):
    rows = [f"HAM_{k // 2},ISIC_{k:07},{'nv' if k % 2 else 'mel'},histo,{k}.0" for k in range(12)]
    files = {
        "HAM10000_metadata.csv": lines("lesion_id,image_id,dx,dx_type,age", *rows[::-1]),
        "hmnist_8_8_L.csv": lines("pixel0000,pixel0001,label", "1,2,0", "3,4,1"),
    }
    for folder in ("HAM10000", "ham10000"):
        files |= {f"{folder}_images_part_{1 + k // 6}/ISIC_{k:07}.jpg": k for k in range(12)}
    with pytest.raises(
        InputError, match=r"metadata\.csv needs dataset\.label=COLUMN.* dx, dx_type, age$"
    ):
        read(write(tmp_path, files))
    for _ in ("decoded", "cached"):
        found = examples(read(tmp_path, label="dx", image_size=2))
        assert found == {"train": [(k, "nv" if k % 2 else "mel", "") for k in range(12)][::-1]}


def femnist(rows):
    own = {"x": [[k / 16] * 784 for k in rows], "y": [k % 2 for k in rows]}
    return json.dumps({"users": ["f0"], "num_samples": [len(rows)], "user_data": {"f0": own}})


def test_leaf_is_read_from_among_all_that_its_scripts_leave(tmp_path):
    files = {f"raw_data/by_class/3{k}/hsf_0/{k}.png": k for k in range(3)}
    files |= {"raw_data/training.csv": "a,b\n1,2\n", "intermediate/images_by_writer.pkl": b"\x80\4"}
    files |= {f"{stage}_data/all_data_0.json": femnist(range(8)) for stage in ("all", "sampled")}
    with pytest.raises(InputError, match="f0 in both all_data and sampled_data"):
        read(write(tmp_path, files))
    files["train/all_data_0_niid_0_keep_0_train_9.json"] = femnist(range(6))
    files["test/all_data_0_niid_0_keep_0_test_9.json"] = femnist(range(6, 8))
    expected = [(k / 16, k % 2, "f0") for k in range(8)]
    assert examples(read(write(tmp_path, files))) == {"train": expected[:6], "test": expected[6:]}


def test_tensorflow_federated_has_a_group_for_each_writer(tmp_path):
    for split, count in (("train", 3), ("test", 1)):
        with h5py.File(tmp_path / f"fed_emnist_digitsonly_{split}.h5", "w") as file:
            for level, writer in enumerate(("f0000_14", "f0001_41")):
                file[f"examples/{writer}/pixels"] = np.full((count, 5, 5), level, "f4")
                file[f"examples/{writer}/label"] = np.arange(count)
    found = examples(read(tmp_path))
    assert found["test"] == [(0, 0, "f0000_14"), (1, 0, "f0001_41")]
    assert found["train"] == [(k, y, w) for k, _, w in found["test"] for y in range(3)]


def test_fedscale_lists_paths_from_another_root(tmp_path):
    files = {f"data/by_write/w{k // 2}/{k % 2}.png": k for k in range(6)}
    for split, own in {"train": range(4), "test": range(4, 6)}.items():
        rows = [f"{k // 2},C:\\old\\by_write\\w{k // 2}\\{k % 2}.png,c{k % 2},{k % 2}" for k in own]
        files[f"client_data_mapping/{split}.csv"] = lines(
            "client_id,sample_path,label_name,label_id", *rows
        )
    found = examples(read(write(tmp_path, files), label="label_id", client="client_id"))
    expected = [(k, k % 2, str(k // 2)) for k in range(6)]
    assert found == {"train": expected[:4], "test": expected[4:]}


def test_hugging_face_keeps_images_inside_shards_of_parquet(tmp_path):
    def png(level):
        Image.new("L", (4, 4), level).save(buffer := io.BytesIO(), "PNG")
        return {"bytes": buffer.getvalue(), "path": None}

    shards = {
        "train-00000-of-00002": [0, 1],
        "train-00001-of-00002": [2],
        "test-00000-of-00001": [3],
    }
    for name, own in shards.items():
        table = {"image": list(map(png, own)), "hsf_id": own, "character": [k % 2 for k in own]}
        pq.write_table(pa.table(table), tmp_path / f"{name}.parquet")
    found = examples(read(tmp_path, label="character"))
    assert found == {"train": [(0, 0, ""), (1, 1, ""), (2, 0, "")], "test": [(3, 1, "")]}


def test_n_baiot_names_the_device_and_the_attack_in_each_file(tmp_path):
    names = ["1.benign", "1.mirai.ack", "2.benign", "2.gafgyt.combo"]
    files = {f"{name}.csv": lines("a,b", f"{k},1.5") for k, name in enumerate(names)}
    write(tmp_path, files | {"device_info.csv": "DeviceID,DeviceName\n1,Bell\n"})
    assert examples(read(tmp_path, label="file"))["train"] == [
        (0, "benign", "1"),
        (1, "mirai_ack", "1"),
        (2, "benign", "2"),
        (3, "gafgyt_combo", "2"),
    ]


def test_a_table_of_words_alone_may_lack_a_header(tmp_path):
    write(tmp_path, {"agaricus.data": lines("p,x,s,x", "e,x,s,y", "p,b,y,x", "e,x,y,y")})
    assert sizes(read(tmp_path, label="1")) == {"train": 4}


def test_a_run_on_adult_like_files_tests_on_the_classes_that_it_learnt(tmp_path):
    rows = [f"{k**0.5},{'High' if k % 2 else 'Low risk'}" for k in range(30)]
    write(tmp_path, {"train.csv": lines("x,y", *rows), "test.csv": "x,y\n7,high.\n8,low_risk\n"})
    task, told = load(tmp_path, "dataset.label=y")
    assert (task.data.classes, task.data.test.labels.tolist()) == (2, [0, 1])
    assert "'high.' for 'High'" in told
    write(tmp_path, {"test.csv": "x,y\n1,1\n2,0\n"})
    with pytest.raises(InputError, match=r"no class of the test set \(0, 1\) occurs in training"):
        load(tmp_path, "dataset.label=y")
