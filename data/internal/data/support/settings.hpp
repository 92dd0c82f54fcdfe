#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "data/support/text.hpp"
#include "r2b2/image.hpp"

namespace r2b2 {

/// The values that a number may take, ends included.
struct Range {
  double low = std::numeric_limits<double>::lowest();
  double high = std::numeric_limits<double>::max();
};

/// One named field of an options struct, as text.
struct Setting {
  enum class Kind { kValue, kSwitch, kList };

  std::string name;
  std::string help;
  Kind kind = Kind::kValue;
  /// Stores the items in the field. Relative paths start at the folder.
  std::function<void(const std::vector<std::string>& items, const std::filesystem::path& folder)>
      read;
  /// The field's value: one item, several for a list, or none where it is unset.
  std::function<std::vector<std::string>()> show;
  /// Where the value was given ("run.yaml:7", or empty for a flag), if it was.
  std::optional<std::string> origin;
  bool is_path = false;
  bool affects_results = true;
  /// The values are radii, so "0,05" is a mistyped decimal and not a list of two items.
  bool is_radius = false;
  /// Most users need this setting, so `--help` shows it.
  bool is_common = false;
  /// Its values, if there are few.
  std::vector<std::string> choices;

  Setting& common() {
    is_common = true;
    return *this;
  }

  /// Marks a setting, such as the number of threads, that may change when a run resumes.
  Setting& incidental() {
    affects_results = false;
    return *this;
  }
};

namespace setting_text {

using Folder = std::filesystem::path;
void parse(const std::string& text, bool& value, const Range& range, const Folder& folder);
void parse(const std::string& text, int& value, const Range& range, const Folder& folder);
void parse(const std::string& text, std::uint64_t& value, const Range& range, const Folder& folder);
void parse(const std::string& text, double& value, const Range& range, const Folder& folder);
void parse(const std::string& text, std::string& value, const Range& range, const Folder& folder);
void parse(const std::string& text, std::filesystem::path& value, const Range& range,
           const Folder& folder);
void parse(const std::string& text, Shape& value, const Range& range, const Folder& folder);

std::string show(bool value);
std::string show(int value);
std::string show(std::uint64_t value);
std::string show(double value);
inline std::string show(const Shape& value) { return to_string(value); }
inline std::string show(const std::string& value) { return value; }
inline std::string show(const std::filesystem::path& value) { return value.string(); }

void check_epsilon_spelling(const std::vector<std::string>& items);

}  // namespace setting_text

/// Describes the fields of options structs once. Flags, YAML keys, `name:key=value` options,
/// `--help`, range checks and a run's saved configuration all follow from that description.
/// The structs must outlive it.
class Settings {
 public:
  template <class T>
  Setting& add(std::string name, T& field, std::string help, Range range = {}) {
    Setting& setting = create<T>(std::move(name), std::move(help));
    setting.kind = std::is_same_v<T, bool> ? Setting::Kind::kSwitch : Setting::Kind::kValue;
    setting.read = [&field, range](const auto& items, const auto& folder) {
      setting_text::parse(items.front(), field, range, folder);
    };
    setting.show = [&field] {
      const std::string text = setting_text::show(field);
      return text.empty() ? std::vector<std::string>{} : std::vector{text};
    };
    return setting;
  }

  template <class T>
  Setting& add(std::string name, std::optional<T>& field, std::string help, Range range = {}) {
    Setting& setting = create<T>(std::move(name), std::move(help));
    setting.read = [&field, range](const auto& items, const auto& folder) {
      setting_text::parse(items.front(), field.emplace(), range, folder);
    };
    setting.show = [&field] {
      return field ? std::vector{setting_text::show(*field)} : std::vector<std::string>{};
    };
    return setting;
  }

  template <class T>
  Setting& add(std::string name, std::vector<T>& field, std::string help, Range range = {}) {
    Setting& setting = create<T>(std::move(name), std::move(help));
    setting.kind = Setting::Kind::kList;
    setting.read = [&field, range](const auto& items, const auto& folder) {
      field.clear();
      for (const std::string& item : items) {
        setting_text::parse(item, field.emplace_back(), range, folder);
      }
    };
    setting.show = [&field] {
      std::vector<std::string> items(field.size());
      std::transform(field.begin(), field.end(), items.begin(),
                     [](const T& item) { return setting_text::show(item); });
      return items;
    };
    return setting;
  }

  /// An enumeration, with a name for each of its values in order.
  template <class Enum>
  Setting& add_choice(std::string name, Enum& field, const std::vector<std::string>& names,
                      const std::string& help) {
    Setting& setting = create<Enum>(std::move(name), help + ": " + join(names, ", "));
    setting.choices = names;
    setting.read = [&field, names](const auto& items, const auto& /*folder*/) {
      field = static_cast<Enum>(find_name(items.front(), names, "value"));
    };
    setting.show = [&field, names] { return std::vector{names.at(static_cast<int>(field))}; };
    return setting;
  }

  /// The same for one that may stay unset.
  template <class Enum>
  Setting& add_choice(std::string name, std::optional<Enum>& field,
                      const std::vector<std::string>& names, const std::string& help) {
    Setting& setting = create<Enum>(std::move(name), help + ": " + join(names, ", "));
    setting.choices = names;
    setting.read = [&field, names](const auto& items, const auto& /*folder*/) {
      field = static_cast<Enum>(find_name(items.front(), names, "value"));
    };
    setting.show = [&field, names] {
      return field ? std::vector{names.at(static_cast<int>(*field))} : std::vector<std::string>{};
    };
    return setting;
  }

  /// An L-infinity or L2 radius, or a list of them, with advice for the usual misspellings.
  template <class Field>
  Setting& add_epsilon(std::string name, Field& field, std::string help) {
    Setting& setting = add(std::move(name), field, std::move(help), {0});
    setting.is_radius = true;
    setting.read = [read = setting.read](const auto& items, const auto& folder) {
      setting_text::check_epsilon_spelling(items);
      read(items, folder);
    };
    return setting;
  }

  /// Adds a setting that another `Settings` object describes.
  void adopt(const Setting& setting) { settings_.push_back(setting); }

  /// Sets one field from text; a list is split at commas. Errors start with `origin`.
  void set(std::string_view name, std::string_view text, const std::string& origin = "",
           const std::filesystem::path& folder = {});
  void set_items(std::string_view name, const std::vector<std::string>& items,
                 const std::string& origin, const std::filesystem::path& folder);

  /// Checks values that a program assigned to the fields directly, as if they were parsed from
  /// text.
  void validate();

  /// Runs `check`, and prefixes any InputError from it with where the setting `name` was given.
  void blame(std::string_view name, const std::function<void()>& check) const;

  /// The setting of this name, which must have been added.
  Setting& at(std::string_view name) { return find_row(settings_, name, "key"); }
  [[nodiscard]] bool given(std::string_view name) const;
  [[nodiscard]] const std::deque<Setting>& all() const { return settings_; }

 private:
  template <class T>
  Setting& create(std::string name, std::string help) {
    Setting& setting = settings_.emplace_back();
    setting.name = std::move(name);
    setting.help = std::move(help);
    setting.is_path = std::is_same_v<T, std::filesystem::path>;
    return setting;
  }

  std::deque<Setting> settings_;
};

/// Checks an options struct for which there is a `describe(Settings&, Options&)`.
template <class Options>
Options validated(Options options) {
  Settings settings;
  describe(settings, options);
  settings.validate();
  return options;
}

/// Throws InputError if an L-infinity radius is in 8-bit units.
void require_pixel_units(double epsilon);

/// A name with options, written `noise:sigma=0.05`.
struct Spec {
  std::string name;
  std::vector<std::pair<std::string, std::string>> options;

  static Spec parse(std::string_view text);
  /// Sets the options. Errors name this spec.
  void apply(Settings& settings) const;
  /// The text in lower case and without spaces.
  [[nodiscard]] std::string text() const;
};

}  // namespace r2b2
