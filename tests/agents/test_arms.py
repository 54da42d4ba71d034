"""`Arms` owns a cell's collision models, so nothing is kept between one of them and the next."""

from unittest import mock

from agents.motion import arms as arms_module
from agents.motion.arms import Arms
from tasks.world.scene import Scene


def test_each_arms_works_out_which_links_always_touch_once_for_each_robot(demo_cell):
    scene = Scene.initial(demo_cell)
    with mock.patch.object(arms_module, "always_touching", wraps=arms_module.always_touching) as always_touching:
        arms = Arms(demo_cell)
        arms.collision_scene(scene, ["left"])
        arms.new_collision_scene(scene, ["right"])
        assert always_touching.call_count == 2
        Arms(demo_cell).collision_scene(scene, ["left"])
        assert always_touching.call_count == 4


def test_a_collision_scene_is_shared_until_something_that_is_parked_moves(demo_cell):
    arms = Arms(demo_cell)
    scene = Scene.initial(demo_cell)
    shared = arms.collision_scene(scene, ["left"])
    turned_q = demo_cell.robots["left"].home_q + 0.1
    assert arms.collision_scene(scene.with_joints("left", turned_q), ["left"]) is shared
    assert arms.collision_scene(scene.with_joints("right", turned_q), ["left"]) is not shared
    assert arms.new_collision_scene(scene, ["left"]) is not shared
