"""Installing a model in a room that may track both positions and ranges."""

import sqlalchemy as sa

from uwbtrack.ranging.model import RangeModel
from uwbtrack.storage import anchors, room_models, rooms
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.model import RoomModel, load_model


def install_model(connection: sa.Connection, name: str, model: RoomModel) -> int:
    """Make a model the room's own, and return its version.

    Calibrating one kind of tag must not undo the calibration of the other. So a model with no part for ranges keeps the
    room's, and one from ranges alone keeps the room's for positions. A model's anchors are added to the room's.
    """
    room, given = rooms.find_room(connection, name, lock=True), RangeModel.checked(model)
    present, generic = room_models.read_model(connection, room.id, room.model_version), load_model()
    if given.layout:
        anchors.merge_anchors(connection, name, given.layout.anchors, given.layout.height, replace=True)
        if (model.x, model.y) == (generic.x, generic.y) != (present.x, present.y):
            evidence, model = Evidence.of(model), given.added_to(present)
            model = evidence.added_to(model) if evidence else model
    elif (kept := RangeModel.of(present)).layout:
        model = kept.added_to(model)
    return room_models.set_model(connection, name, model)
