#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace r2b2 {

struct CsvRow {
  int line;
  /// Trimmed, without empty cells at the end.
  std::vector<std::string> cells;
};

struct Csv {
  std::string source;
  /// Comma, semicolon, tab or bar.
  char separator = ',';
  /// Without empty rows and comment lines, and without columns on the left that are always empty.
  std::vector<CsvRow> rows;

  /// A cell as a number. A decimal comma is understood, and a cell that could as well have a
  /// thousands separator, where the separator is a comma, is an InputError.
  [[nodiscard]] std::optional<double> number(const CsvRow& row, std::size_t column) const;
  [[noreturn]] void fail(const CsvRow& row, const std::string& message) const;
};

/// Reads a table as people and spreadsheets save it, finding the separator by itself.
Csv read_csv(const std::filesystem::path& path);
Csv parse_csv(std::string_view text, const std::string& source);
/// A file with a JSON object on each line, as a table whose first row has the keys.
Csv read_json_lines(const std::filesystem::path& path);

/// One cell of a CSV file that is written. Text that a spreadsheet would run as a formula is
/// marked as text.
std::string csv_cell(const std::string& text);

}  // namespace r2b2
