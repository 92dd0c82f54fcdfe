#include "datasets/list_columns.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "datasets/labels.hpp"

namespace r2b2 {
namespace {

std::string heading_key(const std::string& heading) {
  std::string key = canonical_name(heading);
  std::erase(key, '-');
  return key;
}

}  // namespace

std::string ImageRows::name_of(std::size_t column) const {
  const bool headed = column < header.size() && !header[column].empty() &&
                      !class_number(header[column]) && !header[column].starts_with('-') &&
                      printable(header[column]) == header[column] &&
                      column_headed(header, {header[column]}) == column;
  return headed ? header[column] : std::to_string(column + 1);
}

const std::string& cell_at(const CsvRow& row, std::size_t column) {
  static const std::string kNothing;
  return column < row.cells.size() ? row.cells[column] : kNothing;
}

std::optional<std::size_t> column_headed(const std::vector<std::string>& header,
                                         std::initializer_list<std::string> headings) {
  for (const std::string& heading : headings) {
    for (std::size_t column = 0; column < header.size(); ++column) {
      if (heading_key(header[column]) == heading_key(heading)) {
        return column;
      }
    }
  }
  return std::nullopt;
}

std::size_t column_given(const Csv& csv, const CsvRow& top, const std::string& flag,
                         const std::string& name) {
  if (const int number = class_number(name).value_or(0); number > 0) {
    return number - 1;
  }
  const std::optional<std::size_t> column = column_headed(top.cells, {name});
  if (!column) {
    csv.fail(top,
             fmt::format("{} is '{}', but {}. Give a heading, or a number from 1.", flag,
                         printable(name),
                         top.cells.empty() ? "there is no header"
                                           : "this row has: " + printable(join(top.cells, ", "))));
  }
  return *column;
}

}  // namespace r2b2
