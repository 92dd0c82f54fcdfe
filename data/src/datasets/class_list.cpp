#include <fmt/core.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "data/datasets/label_map.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "datasets/labels.hpp"
#include "r2b2/error.hpp"
#include "r2b2/labels.hpp"

namespace r2b2 {
namespace {

constexpr std::size_t kMaxClassListBytes = std::size_t{16} << 20U;

/// Each name with its number, as written.
using NumberedNames = std::vector<std::pair<std::string, std::string>>;

/// Whether the leading numbers are class indices, and not part of names such as "20 km/h".
bool counts_up(const NumberedNames& entries) {
  return std::all_of(entries.begin(), entries.end(), [&](const auto& entry) {
    return class_number(entry.first) <= std::ssize(entries);
  });
}

/// The names, sorted by number. The numbers must be consecutive, from 0 or from 1.
std::vector<std::string> in_order_of_numbers(const NumberedNames& entries) {
  std::map<int, std::string> by_number;
  for (const auto& [text, name] : entries) {
    const std::optional<int> number = class_number(text);
    if (!number) {
      throw InputError(fmt::format("'{}' is no class number", printable(text)));
    }
    if (!by_number.emplace(*number, name).second) {
      throw InputError(fmt::format("class {} has two names", *number));
    }
  }
  std::vector<std::string> names;
  const int first = by_number.contains(0) ? 0 : 1;
  for (const auto& [number, name] : by_number) {
    if (number != first + std::ssize(names)) {
      throw InputError(fmt::format("class {} has no name", first + std::ssize(names)));
    }
    names.push_back(name);
  }
  return names;
}

/// Several names of one class, as in ["n01440764", "tench"], become one list with commas.
std::string json_class_name(const nlohmann::json& value) {
  if (value.is_string() || value.is_number()) {
    return value.is_string() ? trim(value.get<std::string>()) : value.dump();
  }
  if (value.is_array() && !value.empty() &&
      std::all_of(value.begin(), value.end(), [](const auto& each) { return each.is_string(); })) {
    return join(value.get<std::vector<std::string>>(), ", ");
  }
  throw InputError(fmt::format("it has a JSON {} in place of a class name", value.type_name()));
}

std::vector<std::string> names_in_json(const nlohmann::json& root) {
  const nlohmann::json* list = &root;
  for (const char* key : {"label2id", "labels", "classes", "label_names", "id2label"}) {
    if (root.contains(key) && root[key].is_structured()) {
      list = &root[key];  // The later keys win.
    }
  }
  std::vector<std::string> names;
  if (list->is_array()) {
    std::transform(list->begin(), list->end(), std::back_inserter(names), json_class_name);
    return names;
  }
  // torchvision's class_to_idx and Keras's class_indices go from names to numbers.
  const bool inverse = std::all_of(list->begin(), list->end(),
                                   [](const auto& each) { return each.is_number_integer(); }) &&
                       std::any_of(list->begin(), list->end(),
                                   [](const auto& each) { return each == 0 || each == 1; });
  NumberedNames entries;
  for (const auto& [key, value] : list->items()) {
    if (list == &root && !inverse && !class_number(key)) {
      throw InputError("it has no id2label, and is no list of class names");
    }
    entries.push_back(inverse ? std::pair(value.dump(), key)
                              : std::pair(key, json_class_name(value)));
  }
  return in_order_of_numbers(entries);
}

/// Without the quotes and empty cells that a spreadsheet adds.
std::string bare_name(std::string_view line) {
  const std::size_t start = std::min(line.find_first_not_of(",;\t "), line.size());
  line.remove_prefix(start);
  std::string name = trim(line.substr(0, line.find_last_not_of(",;\t ") + 1));
  const bool quoted =
      name.size() > 1 && name.front() == name.back() && (name[0] == '"' || name[0] == '\'');
  return quoted ? trim(name.substr(1, name.size() - 2)) : name;
}

std::vector<std::string> names_in_lines(const std::string& text) {
  constexpr const char* kSeparators = ",;\t:";
  std::vector<std::string> names;
  NumberedNames entries;
  for (const std::string& line : split(text, "\n")) {
    if (const std::string name = bare_name(line); !name.empty() && !name.starts_with("# ")) {
      names.push_back(name);
      const std::size_t end = name.find_first_of(kSeparators);
      if (end != std::string::npos && class_number(trim(name.substr(0, end)))) {
        entries.emplace_back(trim(name.substr(0, end)), bare_name(name.substr(end + 1)));
      }
    }
  }
  if (names.size() == 1) {  // No model has just one class, so this line holds all names.
    const std::string line = trim(text);
    const std::size_t at = line.find_first_of(",;\t");
    names = at == std::string::npos ? names : split(line, line.substr(at, 1));
    std::transform(names.begin(), names.end(), names.begin(), bare_name);
    std::erase(names, "");
    return names;
  }
  // Lines such as "3: cat", maybe below a header.
  const bool numbered = entries.size() > 1 && entries.size() + 1 >= names.size() &&
                        names.back().starts_with(entries.back().first) && counts_up(entries);
  return numbered ? in_order_of_numbers(entries) : names;
}

}  // namespace

std::vector<std::string> classes_in_literal(const std::string& text) {
  try {
    // For lists and dicts of names, Python and JSON literals are both valid YAML.
    const YAML::Node root = YAML::Load(text);
    if (!root.IsMap()) {
      return root.as<std::vector<std::string>>();
    }
    const auto entries = root.as<std::map<std::string, std::string>>();
    return in_order_of_numbers({entries.begin(), entries.end()});
  } catch (const YAML::Exception&) {
    throw InputError("it is no list of names, and no dict from numbers to names");
  }
}

std::vector<std::string> read_classes(const std::filesystem::path& file) {
  require_file(file, "list of classes");
  const std::string text = read_text(file, kMaxClassListBytes);
  const bool is_json = lowercase(file.extension().string()) == ".json" ||
                       trim(text).starts_with('{') ||
                       (trim(text).starts_with('[') && trim(text).ends_with(']'));
  try {
    std::vector<std::string> names =
        is_json ? names_in_json(nlohmann::json::parse(text, nullptr, true, true))
                : names_in_lines(text);
    if (names.empty()) {
      throw InputError("it names no class");
    }
    return names;
  } catch (const nlohmann::json::parse_error& error) {
    const std::string_view before = std::string_view(text).substr(0, error.byte - 1);
    throw InputError(fmt::format("{}:{}: this is not valid JSON", file.string(),
                                 1 + std::count(before.begin(), before.end(), '\n')));
  } catch (const nlohmann::json::exception&) {
    throw InputError(fmt::format("{} is not valid JSON", file.string()));
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: {}", file.string(), error.what()));
  }
}

}  // namespace r2b2
