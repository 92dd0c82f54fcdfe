#pragma once

#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "inputs/inputs.hpp"
#include "r2b2/game.hpp"

// The Python front end: it fills requests from a call's arguments.
namespace r2b2 {

/// Settings by the names of their flags, each as text or a list of texts.
using NamedSettings =
    std::vector<std::pair<std::string, std::variant<std::string, std::vector<std::string>>>>;

void set_all(Settings& settings, const NamedSettings& named);

/// The arguments of a call that are not text. Each may be left empty.
struct Objects {
  Inputs inputs;
  std::vector<ModelSource> surrogates;
  std::optional<Game> game;
  Monitor monitor;
};

/// A data set that reads each image when it is needed. `names` of the classes may be empty.
Dataset lazy_dataset(const std::function<Array(int)>& image, std::vector<int> labels,
                     std::vector<std::string> names);

struct Result {
  /// The summary, and the report for a terminal and for a browser.
  std::string json;
  std::string text;
  std::string html;
  std::optional<std::string> gate_missed;
};

Result evaluate_from_python(const NamedSettings& named, const Objects& objects);
Result audit_from_python(const NamedSettings& named, const Objects& objects);
Result fit_from_python(const NamedSettings& named, const Objects& objects);
Result play_from_python(const NamedSettings& named, const Objects& objects);

/// ONNX Runtime, the user's own PyTorch, and the package's shipped files.
Platform package_platform();

}  // namespace r2b2
