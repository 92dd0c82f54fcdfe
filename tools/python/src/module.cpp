// The module r2b2._core.

#include <fmt/core.h>
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <atomic>
#include <future>

#include "array_defender.hpp"
#include "bridge.hpp"
#include "cli/command.hpp"
#include "data/datasets/label_array.hpp"
#include "data/support/yaml_settings.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/output_form.hpp"
#include "models/adapter/scores.hpp"
#include "requests.hpp"
#include "runs/version.hpp"

namespace r2b2 {
namespace {

/// Python hears of Ctrl-C only on its main thread, so the work goes to another.
template <auto Run>
auto interruptibly(const NamedSettings& named, Objects objects) {
  std::atomic<bool> stop = false;
  objects.monitor.should_stop = [&] { return stop.load(); };
  std::future<decltype(Run(named, objects))> result;
  {
    const nb::gil_scoped_release released;
    result = std::async(std::launch::async, [&] { return Run(named, objects); });
    while (result.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
      const nb::gil_scoped_acquire gil;
      stop = stop || PyErr_CheckSignals() != 0;
    }
  }
  if (stop) {
    throw nb::python_error();
  }
  return result.get();
}

void bind_objects(nb::module_& module) {
  using Payoffs = std::function<std::vector<double>(const JointAction&, std::uint64_t)>;
  nb::class_<ActionSpace>(module, "Space", "What one player may do.")
      .def_static("box", &ActionSpace::box, nb::arg("low"), nb::arg("high"))
      .def_static("finite", &ActionSpace::finite, nb::arg("points"));
  nb::class_<Objects>(module, "Objects")
      .def(
          "__init__",
          [](Objects* objects, const decltype(Monitor::on_message)& on_message,
             const decltype(Monitor::on_progress)& on_progress) {
            new (objects) Objects{.monitor = {on_progress, on_message}};
          },
          nb::arg(), nb::arg().none())
      .def("set_model", [](Objects& objects,
                           const nb::object& model) { objects.inputs.model = held_model(model); })
      .def("add_surrogate",
           [](Objects& objects, const nb::object& model) {
             objects.surrogates.push_back(held_model(model));
           })
      .def("set_purifier",
           [](Objects& objects, const nb::callable& net) {
             objects.inputs.kit_functions.purifier = held(net);
           })
      .def("set_vae",
           [](Objects& objects, const nb::callable& encode, const nb::callable& decode) {
             objects.inputs.kit_functions.encode = held(encode);
             objects.inputs.kit_functions.decode = held(decode);
           })
      .def("set_data",
           [](Objects& objects, const FromNumpy& images, std::vector<int> labels) {
             objects.inputs.own_data =
                 make_dataset(images_in(from_numpy(images)), std::move(labels));
           })
      .def("set_lazy_data",
           [](Objects& objects, const nb::callable& image, std::vector<int> labels,
              std::vector<std::string> names) {
             objects.inputs.own_data =
                 lazy_dataset(held_reader(image), std::move(labels), std::move(names));
           })
      .def("set_classes",
           [](Objects& objects, std::vector<std::string> names) {
             objects.inputs.labels.classes = std::move(names);
           })
      .def("set_game", [](Objects& objects, std::vector<ActionSpace> spaces,
                          const Payoffs& payoffs) {
        objects.game = Game{std::move(spaces), [payoffs](const JointAction& actions, Rng& rng) {
                              return payoffs(actions, rng.bits());
                            }};
      });
}

/// Binds the C++ rules for reading a model's outputs and conventions, for `export` and
/// `from_torch`.
void bind_rules(nb::module_& module) {
  using Outputs = std::vector<std::pair<std::string, std::vector<std::size_t>>>;
  module.def("pick_output", [](const Outputs& outputs, const std::string& key) {
    std::vector<OutputForm> forms;
    for (const auto& [name, sizes] : outputs) {
      const int images = sizes.empty() ? 1 : static_cast<int>(sizes[0]);
      forms.push_back(OutputForm::returned({name, ElementType::kFloat, {sizes}}, images));
    }
    std::vector<std::string> warnings;
    const std::string name = pick_output(forms, key, std::nullopt, warnings).name;
    return std::pair(name, warnings);
  });
  module.def("conventions_in", [](const std::string& text) {
    ModelCard card;
    Settings settings;
    describe(settings, card);
    read_yaml(text, "the model's conventions", {}, settings);
    std::map<std::string, std::variant<std::string, std::vector<std::string>>> stated;
    for (const Setting& setting : settings.all()) {
      if (settings.given(setting.name)) {
        auto& value = stated[setting.name] = setting.show();
        if (setting.kind != Setting::Kind::kList) {
          value = join(setting.show(), "");
        }
      }
    }
    return stated;
  });
  module.def("kind_of_scores", [](const FromNumpy& rows) {
    const auto kind = kind_of_scores({rows.data(), rows.size()}, static_cast<int>(rows.shape(1)));
    if (!kind) {
      throw InputError(fmt::format("cannot export the model: {}", kUnclearScores));
    }
    return *kind == ModelOptions::Outputs::kProbabilities ? "probabilities"
           : *kind == ModelOptions::Outputs::kLogits      ? "logits"
                                                          : "log-probabilities";
  });
}

void bind_defender(nb::module_& module) {
  const nb::call_guard<nb::gil_scoped_release> without_gil;
  nb::class_<ArrayDefender>(module, "Defender")
      .def(nb::init<const NamedSettings&, const Objects&>(), without_gil)
      .def("classify",
           [](ArrayDefender& defender, const FromNumpy& images) {
             auto [scores, suspicious] = [&, input = from_numpy(images)] {
               const nb::gil_scoped_release released;
               return defender.classify(input);
             }();
             return std::pair(to_numpy(std::move(scores)), suspicious);
           })
      .def("stats", &ArrayDefender::stats, without_gil)
      .def("save", &ArrayDefender::save, without_gil)
      .def("load", &ArrayDefender::load, without_gil);
}

}  // namespace
}  // namespace r2b2

// NOLINTNEXTLINE(performance-unnecessary-value-param): the macro declares the parameter.
NB_MODULE(_core, module) {
  // A model that refers to its defender makes a cycle that Python's collector can't see.
  nanobind::set_leak_warnings(false);
  const nanobind::exception<r2b2::InputError> input(module, "InputError", PyExc_ValueError);
  const nanobind::exception<r2b2::ModelError> model(module, "ModelError", PyExc_RuntimeError);
  module.attr("__version__") = r2b2::version();
  r2b2::bind_objects(module);
  r2b2::bind_rules(module);
  r2b2::bind_defender(module);
  module.def("labels_in", [](const r2b2::FromNumpy& rows) {
    const auto count = static_cast<int>(rows.shape(0));
    const std::string file =
        r2b2::to_npy({rows.data(), rows.size()}, {count, static_cast<int>(rows.shape(1))});
    return r2b2::labels_in(r2b2::NpyArray::parse(file, "labels"), count);
  });
  nanobind::class_<r2b2::Result>(module, "Result")
      .def_ro("json", &r2b2::Result::json)
      .def_ro("text", &r2b2::Result::text)
      .def_ro("html", &r2b2::Result::html)
      .def_ro("gate_missed", &r2b2::Result::gate_missed);
  module.def("run_program", [](const std::vector<nanobind::bytes>& encoded) {
    std::vector<std::string> words;
    words.reserve(encoded.size());
    for (const nanobind::bytes& word : encoded) {
      words.emplace_back(word.c_str(), word.size());
    }
    const nanobind::gil_scoped_release released;
    return r2b2::run_program(std::move(words));
  });
  module.def("read_classes", [](const std::string& file) { return r2b2::read_classes(file); });
  module.def("evaluate", r2b2::interruptibly<r2b2::evaluate_from_python>);
  module.def("audit", r2b2::interruptibly<r2b2::audit_from_python>);
  module.def("fit", r2b2::interruptibly<r2b2::fit_from_python>);
  module.def("play", r2b2::interruptibly<r2b2::play_from_python>);
}
