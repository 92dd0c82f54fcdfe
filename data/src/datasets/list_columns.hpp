#pragma once

#include <cstddef>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "data/formats/csv.hpp"

// The columns of a list of images, as flags and messages name them.
namespace r2b2 {

/// The rows of a table that name images.
struct ImageRows {
  const Csv& csv;
  /// The row above `rows`. It may be a title instead of headings, or empty.
  std::vector<std::string> header;
  std::span<const CsvRow> rows;
  std::size_t path_column;

  /// The column's heading if that identifies it unambiguously, or else its number from 1.
  [[nodiscard]] std::string name_of(std::size_t column) const;
};

/// Empty past the row's end.
const std::string& cell_at(const CsvRow& row, std::size_t column);

/// The column with the first of these headings that there is. Case, "-", "_" and spaces don't
/// count.
std::optional<std::size_t> column_headed(const std::vector<std::string>& header,
                                         std::initializer_list<std::string> headings);

/// The column that `flag` names by a number from 1, or else by a heading. Throws InputError.
std::size_t column_given(const Csv& csv, const CsvRow& top, const std::string& flag,
                         const std::string& name);

}  // namespace r2b2
