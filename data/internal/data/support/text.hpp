#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace r2b2 {

/// A text file as UTF-8 with "\n" line ends. A byte-order mark and UTF-16 are understood; a legacy
/// code page can't be told from another, so it is an InputError that names the line.
std::string read_text(const std::filesystem::path& path, std::size_t limit);

/// Without the spaces, tabs and no-break spaces around it.
std::string trim(std::string_view text);
std::string lowercase(std::string_view text);
/// The trimmed pieces between separators. Empty text has none.
std::vector<std::string> split(std::string_view text, std::string_view separator);
std::string join(const std::vector<std::string>& pieces, std::string_view separator);

/// "1 image" or "2 images". `plural` is for a noun that doesn't just take an s.
std::string counted(std::int64_t count, std::string_view noun, std::string_view plural = {});

inline bool is_url(std::string_view text) {
  return text.starts_with("http://") || text.starts_with("https://");
}

/// A finite decimal number, or a fraction such as 8/255.
std::optional<double> parse_number(std::string_view text);

/// A name in the form that tables hold: lower case, with "-" for "_" and for spaces.
std::string canonical_name(std::string_view name);

/// The one of `names`, which must not be empty, that is the fewest edits from `name`.
const std::string& nearest_name(std::string_view name, const std::vector<std::string>& names);

/// The position of `name` among `names`, in any letter case. Otherwise an InputError that calls it
/// an unknown `what`, suggests the nearest name and lists them all.
std::size_t find_name(std::string_view name, const std::vector<std::string>& names,
                      std::string_view what);

/// The member `name` of each row of a table.
template <class Table>
std::vector<std::string> names_of(const Table& table) {
  std::vector<std::string> names;
  names.reserve(table.size());
  for (const auto& row : table) {
    names.emplace_back(row.name);
  }
  return names;
}

template <class Table>
auto& find_row(Table& table, std::string_view name, std::string_view what) {
  return table[find_name(name, names_of(table), what)];
}

/// Text that is safe in a terminal or on one line of a log: control characters become "\xNN".
std::string printable(std::string_view text);

/// As one word of a shell's command, in quotes if it needs them.
std::string shell_word(const std::string& text);

/// Such as "12.5%".
std::string percent(double share);

}  // namespace r2b2
