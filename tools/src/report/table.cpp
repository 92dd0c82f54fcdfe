#include "report/table.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/formats/csv.hpp"
#include "data/support/text.hpp"

namespace r2b2 {
namespace {

/// Counts the characters of UTF-8 text.
std::size_t width_of(const std::string& text) {
  return std::count_if(text.begin(), text.end(),
                       [](unsigned char byte) { return (byte & 0xc0U) != 0x80; });
}

/// One line for the header and for each row, of the cells that `cell(text, column)` makes.
template <class Cell>
std::string lines_of(const Table& table, std::string_view separator, const Cell& cell) {
  std::string text;
  for (std::size_t i = 0; i <= table.rows.size(); ++i) {
    std::vector<std::string> cells;
    for (const std::string& content : i == 0 ? table.header : table.rows[i - 1]) {
      cells.push_back(cell(content, cells.size()));
    }
    const std::string line = join(cells, separator);
    text += line.substr(0, line.find_last_not_of(' ') + 1) + "\n";
  }
  return text;
}

}  // namespace

std::string Table::as_text() const {
  std::vector<std::size_t> widths(header.size());
  lines_of(*this, "", [&](const std::string& content, std::size_t column) {
    widths.at(column) = std::max(widths.at(column), width_of(printable(content)));
    return std::string();
  });
  return lines_of(*this, "  ", [&](const std::string& content, std::size_t column) {
    const std::string safe = printable(content);
    const std::string padding(widths[column] - width_of(safe), ' ');
    return column < text_columns ? safe + padding : padding + safe;
  });
}

std::string Table::as_csv() const {
  return lines_of(*this, ",", [](const std::string& content, std::size_t /*column*/) {
    return csv_cell(content);
  });
}

}  // namespace r2b2
