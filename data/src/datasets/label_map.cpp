#include "data/datasets/label_map.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "data/support/text.hpp"
#include "datasets/class_finder.hpp"
#include "datasets/imagenet.hpp"
#include "datasets/labels.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

using Order = LabelMap::Order;

constexpr const char* kGiveClasses =
    "--classes FILE, with the model's class names in the order of its outputs";

std::set<int> used_labels(const Dataset& data) { return {data.labels.begin(), data.labels.end()}; }

std::string label_name(const Dataset& data, int label) {
  const bool named = label < std::ssize(data.class_names) && !data.class_names[label].empty();
  return named ? data.class_names[label] : std::to_string(label);
}

/// Empty folders count, as they do in the order of names.
int named_classes(const Dataset& data) {
  return static_cast<int>(std::ssize(data.class_names) -
                          std::count(data.class_names.begin(), data.class_names.end(), ""));
}

std::string some_of(const std::vector<std::string>& names) {
  constexpr std::ptrdiff_t kShown = 3;
  const auto end = names.begin() + std::min(kShown, std::ssize(names));
  return printable(join({names.begin(), end}, ", ")) + (end != names.end() ? ", ..." : "");
}

/// Names that don't fit the model may each join several labels. Throws InputError if one does.
void refuse_combined_names(const Dataset& data) {
  if (const auto name = combined_name(data.class_names, " +&/_")) {
    throw InputError(fmt::format("{} has the label '{}', which joins several of its labels. {}",
                                 data.name, printable(*name), kOneLabelEach));
  }
}

std::string source_of(const LabelOptions& options) {
  return options.classes_source.empty() ? "--classes" : options.classes_source;
}

/// A model with one score has one name, that of the class that a high score stands for.
bool names_one_of_two(const LabelOptions& options, int outputs) {
  return options.classes.size() == 1 && outputs == 2 && !options.offset;
}

[[noreturn]] void refuse_name(const Dataset& data, const std::string& name,
                              const std::vector<std::string>& names, const LabelOptions& options) {
  const std::string other_names = options.classes_source.empty()
                                      ? ""
                                      : " To replace its names, give --classes FILE, with the "
                                        "data's in the order of the outputs.";
  if (const std::set<int> found = ClassFinder(names).find(name); found.size() > 1) {
    throw InputError(fmt::format(
        "the class '{}' of {} could be any of the outputs {} in {}. Give those "
        "names of their own.{}",
        printable(name), data.name, fmt::join(found, ", "), source_of(options), other_names));
  }
  refuse_combined_names(data);
  std::vector<std::string> spellings(names.size());
  std::transform(names.begin(), names.end(), spellings.begin(), canonical_name);
  const std::string& nearest = names[&nearest_name(name, spellings) - spellings.data()];
  throw InputError(fmt::format("the class '{}' of {} is not in {}. The nearest is '{}'.{}",
                               printable(name), data.name, source_of(options), printable(nearest),
                               other_names));
}

/// Maps each label to the model's class of the same name. Returns nothing if the data's own class
/// numbers should be used, and `options.classes` only name them.
std::optional<LabelMap> map_by_names(const Dataset& data, const LabelOptions& options,
                                     int outputs) {
  const std::vector<std::string> names = output_names(options, outputs);
  const bool only_names = data.label_kind == Dataset::Labels::kSortedNames;
  if (!only_names && (options.offset || options.folder_order)) {
    return std::nullopt;
  }
  if (options.offset.value_or(0) != 0 && std::ssize(options.classes) == outputs) {
    throw InputError(
        fmt::format("{} already says which output each name in {} stands for. Leave "
                    "--label-offset out.",
                    source_of(options), data.name));
  }
  const ClassFinder finder(names);
  LabelMap map = plain_map(data, Order::kNumbers, 0);
  map.order = Order::kClasses;
  std::optional<int> missing;
  bool name_moved = false;
  for (const int label : used_labels(data)) {
    const std::string name = label_name(data, label);
    if (const std::set<int> found = finder.find(name); found.size() == 1) {
      map.output_of[label] = *found.begin();
      name_moved = name_moved || (*found.begin() != label && !class_number(name));
    } else if (!missing) {
      missing = label;
    }
  }
  if (missing && only_names && names_one_of_two(options, outputs) && named_classes(data) == 2 &&
      finder.find(label_name(data, 1 - *missing)) == std::set{1}) {
    map.output_of[*missing] = 0;
    return map;
  }
  if (missing && (only_names || name_moved)) {
    refuse_name(data, label_name(data, *missing), names, options);
  }
  return missing ? std::nullopt : std::optional(map);
}

/// For names that are WordNet ids and a model of ImageNet's size, unless its classes state their
/// ids. With one output more, the first is a background class, as in TensorFlow's models.
std::optional<LabelMap> map_by_wordnet_ids(const Dataset& data, const LabelOptions& options,
                                           int outputs) {
  const int spare = outputs - kImageNetClasses;
  if (data.label_kind != Dataset::Labels::kSortedNames || spare < 0 || spare > 1 ||
      std::any_of(options.classes.begin(), options.classes.end(),
                  [](const std::string& name) { return imagenet_class(name).has_value(); })) {
    return std::nullopt;
  }
  LabelMap map{Order::kImageNet, options.offset.value_or(spare), {}};
  for (const std::string& name : data.class_names) {
    const std::optional<int> place = imagenet_class(name);
    map.output_of.push_back(place ? *place + map.offset : -1);
  }
  return map.fits(data, outputs) ? std::optional(map) : std::nullopt;
}

[[noreturn]] void refuse_class_count(const Dataset& data, int outputs) {
  refuse_combined_names(data);
  const int count = named_classes(data);
  const std::string fact =
      fmt::format("{} has {} ({}), but the model has {}", data.name,
                  counted(count, "class", "classes"), some_of(data.class_names), outputs);
  if (count > outputs) {
    throw InputError(fact + ". Is this the model for this data?");
  }
  throw InputError(fmt::format(
      "{}, and nothing says which they are. Give {}.{}", fact, kGiveClasses,
      count + 1 == outputs ? " If output 0 is a background class, --label-offset 1 does too."
                           : ""));
}

[[noreturn]] void refuse_range(const Dataset& data, const LabelMap& map, int outputs) {
  std::set<int> mapped;
  for (const int label : used_labels(data)) {
    mapped.insert(map.output_of[label]);
  }
  const int lowest = *mapped.begin();
  const int highest = *mapped.rbegin();
  const int past = lowest < 0 ? lowest : highest;
  const int shift = lowest < 0 ? -lowest : outputs - 1 - highest;
  const std::string remedy =
      highest - lowest < outputs
          ? fmt::format("The labels fit with --label-offset {}.", map.offset + shift)
      : std::ssize(mapped) <= outputs
          ? "Give --classes FILE, with the label that each output stands for, one on each line."
          : fmt::format("It has {} classes: is this the model for this data?", mapped.size());
  throw InputError(fmt::format(
      "{} has the label {}{}, but the model's classes are 0 to {}. {}", data.name,
      past - map.offset,
      map.offset == 0 ? "" : fmt::format(", which --label-offset {} makes {}", map.offset, past),
      outputs - 1, remedy));
}

/// The orders to consider where no list of classes decides.
std::vector<Order> open_orders(const Dataset& data, const LabelOptions& options, int outputs) {
  if (data.label_kind == Dataset::Labels::kSortedNames) {
    if (named_classes(data) > outputs || (named_classes(data) < outputs && !options.offset)) {
      refuse_class_count(data, outputs);
    }
    return {Order::kText};
  }
  if (data.label_kind != Dataset::Labels::kFolderNumbers) {
    return {Order::kNumbers};
  }
  if (options.folder_order) {
    return {options.folder_order == LabelOptions::FolderOrder::kText ? Order::kText
                                                                     : Order::kNumbers};
  }
  // Text order is possible only if the model has exactly one output for each folder.
  if (named_classes(data) + options.offset.value_or(0) == outputs && options.classes.empty()) {
    return {Order::kNumbers, Order::kText};
  }
  return {Order::kNumbers};
}

}  // namespace

bool LabelMap::fits(const Dataset& data, int outputs) const {
  return std::all_of(data.labels.begin(), data.labels.end(), [&](int label) {
    return output_of[label] >= 0 && output_of[label] < outputs;
  });
}

LabelMap plain_map(const Dataset& data, Order order, int offset) {
  const std::size_t count =
      std::max(data.class_names.size(), numbered_classes(data.labels, data.name).size());
  LabelMap map{order, offset, std::vector<int>(count)};
  std::iota(map.output_of.begin(), map.output_of.end(), offset);
  if (order == Order::kText && data.label_kind == Dataset::Labels::kFolderNumbers) {
    std::vector<std::string> sorted = data.class_names;
    std::erase(sorted, "");
    std::sort(sorted.begin(), sorted.end());
    for (std::size_t label = 0; label < data.class_names.size(); ++label) {
      const std::string& name = data.class_names[label];
      const auto place = std::lower_bound(sorted.begin(), sorted.end(), name) - sorted.begin();
      map.output_of[label] = name.empty() ? -1 : offset + static_cast<int>(place);
    }
  }
  return map;
}

std::vector<LabelMap> label_maps(const Dataset& data, const LabelOptions& options, int outputs) {
  if (!is_class_number(std::abs(static_cast<double>(options.offset.value_or(0))))) {
    throw InputError(fmt::format("label-offset is {}, past any class number", *options.offset));
  }
  if (const std::optional<LabelMap> map = map_by_wordnet_ids(data, options, outputs)) {
    return {*map};
  }
  if (!options.classes.empty()) {
    if (const std::optional<LabelMap> map = map_by_names(data, options, outputs)) {
      return {*map};
    }
  }
  const std::vector<Order> orders = open_orders(data, options, outputs);
  const int offset = options.offset.value_or(0);
  std::vector<LabelMap> maps;
  for (const Order order : orders) {
    LabelMap map = plain_map(data, order, offset);
    if (map.fits(data, outputs) && (maps.empty() || maps[0].output_of != map.output_of)) {
      maps.push_back(std::move(map));
    }
  }
  if (maps.empty()) {
    refuse_range(data, plain_map(data, orders.front(), offset), outputs);
  }
  return maps;
}

std::vector<std::string> output_names(const LabelOptions& options, int outputs) {
  const std::vector<std::string>& classes = options.classes;
  if (names_one_of_two(options, outputs)) {
    return {"not " + classes.front(), classes.front()};
  }
  // A list may leave out the outputs, such as a background class, that the offset passes over.
  const auto unnamed = outputs - std::ssize(classes);
  if (unnamed < 0 || (unnamed > 0 && unnamed != options.offset)) {
    throw InputError(
        fmt::format("{} has {} ({}), but the model has {} outputs.{}", source_of(options),
                    counted(std::ssize(classes), "name"), some_of(classes), outputs,
                    unnamed == 1 ? " If output 0 is a background class, add --label-offset 1."
                    : options.classes_source.empty()
                        ? ""
                        : " Give --classes FILE, with a name for each, to replace them."));
  }
  std::vector<std::string> names;
  while (std::ssize(names) < unnamed) {
    names.push_back(fmt::format("output {}", names.size()));
  }
  names.insert(names.end(), classes.begin(), classes.end());
  return names;
}

Dataset relabeled(Dataset data, const LabelMap& map, const LabelOptions& options, int outputs) {
  std::vector<std::string> names(outputs);
  for (int label = 0; label < std::ssize(map.output_of); ++label) {
    if (const int output = map.output_of[label]; output >= 0 && output < outputs) {
      names[output] = label_name(data, label);
    }
  }
  const std::set<std::string> taken(names.begin(), names.end());
  for (int output = 0; output < outputs; ++output) {
    if (const std::string number = std::to_string(output); names[output].empty()) {
      names[output] = taken.contains(number) ? "output " + number : number;
    }
  }
  data.class_names = options.classes.empty() ? names : output_names(options, outputs);
  for (int& label : data.labels) {
    label = map.output_of[label];
  }
  if (data.label_kind != Dataset::Labels::kPublished) {
    data.label_kind = Dataset::Labels::kNumbers;
  }
  return data;
}

}  // namespace r2b2
