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

/// A NumPy array on the same memory, which it keeps alive.
nb::object view_of(const std::shared_ptr<Array>& array) {
  const nb::capsule owner(new std::shared_ptr<Array>(array), [](void* owned) noexcept {
    delete static_cast<std::shared_ptr<Array>*>(owned);
  });
  return nb::cast(nb::ndarray<nb::numpy, float>(array->values.data(), array->sizes.size(),
                                                array->sizes.data(), owner));
}

}  // namespace

Array from_numpy(const FromNumpy& array) {
  return {{array.shape_ptr(), array.shape_ptr() + array.ndim()},
          {array.data(), array.data() + array.size()}};
}

nb::object to_numpy(Array array) { return view_of(std::make_shared<Array>(std::move(array))); }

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
  source.callable.call = [object = shared(model)](Array& images, const std::string& /*output*/) {
    const nb::gil_scoped_acquire gil;
    std::vector<ReturnedTensor> returned;
    const auto lent = std::make_shared<Array>(std::exchange(images, {}));
    {
      const auto outputs = nb::cast<nb::dict>(object->attr("outputs")(view_of(lent)));
      for (const auto [name, array] : outputs) {
        returned.push_back(
            {nb::str(name).c_str(), ElementType::kFloat, from_numpy(nb::cast<FromNumpy>(array))});
      }
    }
    if (lent.use_count() == 1) {  // Otherwise the model has kept its input.
      images = std::move(*lent);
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
