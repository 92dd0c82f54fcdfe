#include "bridge.hpp"

namespace r2b2 {
namespace {

/// May be copied and destroyed on any thread.
std::shared_ptr<nb::object> shared(const nb::object& object) {
  return {new nb::object(object), [](nb::object* owned) {
            const nb::gil_scoped_acquire gil;
            delete owned;
          }};
}

}  // namespace

Array from_numpy(const FromNumpy& array) {
  return {{array.shape_ptr(), array.shape_ptr() + array.ndim()},
          {array.data(), array.data() + array.size()}};
}

nb::object to_numpy(Array array) {
  return nb::ndarray<nb::numpy, float>(array.values.data(), array.sizes.size(), array.sizes.data())
      .cast(nb::rv_policy::copy);
}

ArrayFunction held(const nb::object& callable) {
  return [function = shared(callable)](Array input) {
    const nb::gil_scoped_acquire gil;
    return from_numpy(nb::cast<FromNumpy>((*function)(to_numpy(std::move(input)))));
  };
}

std::function<Array(int)> held_reader(const nb::object& callable) {
  return [function = shared(callable)](int index) {
    const nb::gil_scoped_acquire gil;
    return from_numpy(nb::cast<FromNumpy>((*function)(index)));
  };
}

ModelSource held_model(const nb::object& model) {
  ModelSource source;
  source.callable.call = [object = shared(model)](Array images, const std::string& /*output*/) {
    const nb::gil_scoped_acquire gil;
    std::vector<ReturnedTensor> returned;
    const auto outputs = nb::cast<nb::dict>(object->attr("outputs")(to_numpy(std::move(images))));
    for (const auto [name, array] : outputs) {
      returned.push_back(
          {nb::str(name).c_str(), ElementType::kFloat, from_numpy(nb::cast<FromNumpy>(array))});
    }
    return returned.empty() ? throw ModelError("it returns no tensor of scores") : returned;
  };
  if (nb::cast<bool>(model.attr("has_gradients"))) {
    source.callable.vjp = [object = shared(model)](Array images, const std::string& output) {
      const nb::gil_scoped_acquire gil;
      const nb::object pair = object->attr("trace")(to_numpy(std::move(images)), output.c_str());
      return TracedPass{from_numpy(nb::cast<FromNumpy>(pair[0])), held(pair[1])};
    };
  }
  return source;
}

}  // namespace r2b2
