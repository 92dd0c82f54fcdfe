#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "models/open_model.hpp"

// Arrays and callables, between Python and C++. Each needs the GIL.
namespace r2b2 {

namespace nb = nanobind;
using FromNumpy = nb::ndarray<const float, nb::c_contig, nb::device::cpu>;

Array from_numpy(const FromNumpy& array);
nb::object to_numpy(Array array);

/// The result may be called, copied and destroyed on any thread.
ArrayFunction held(const nb::object& callable);
std::function<Array(int)> held_reader(const nb::object& callable);
/// From an ArrayModel of r2b2/_arrays.py.
ModelSource held_model(const nb::object& model);

}  // namespace r2b2
