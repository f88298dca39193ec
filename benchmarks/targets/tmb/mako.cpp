// The objective of the imported np-mako-2018, as docs/integrated.md gives it.
//
// A cell is a sex and an age, and a point is a sex and a length bin. A gear is the fleets that
// share a curve and a unit of catch. Indices and lengths are all taken at mid-year.
//
// Products of matrices are atomic, which halves the time of a gradient. There is no cap on F, and
// no cost for catch that is not taken: both are idle wherever the stock survives.
#include <TMB.hpp>

enum { PEAK, TOP, ASCENDING, DESCENDING, LAST };

// Stock Synthesis's smooth step at a gap of 0.
template <class Type> Type joiner(Type gap) { return invlogit(Type(20) * gap / (1 + fabs(gap))); }

template <class Type>
vector<Type> double_normal(const vector<Type> &p, bool has_last, const vector<Type> &lengths) {
  int count = lengths.size();
  Type step = lengths(1) - lengths(0), longest = lengths(count - 1);
  Type end = p(PEAK) + step + (0.99 * longest - p(PEAK) - step) * invlogit(p(TOP));
  Type rising = -exp(-p(ASCENDING)), falling = -exp(-p(DESCENDING)), right = 1;
  if (has_last)
    right = (1 - invlogit(p(LAST))) / (1 - exp((longest - end) * (longest - end) * falling));
  vector<Type> curve(count);
  for (int n = 0; n < count; n++) {
    Type from_peak = lengths(n) - p(PEAK), from_end = lengths(n) - end;
    Type past_peak = joiner(from_peak);
    curve(n) = 1 - (1 - exp(from_peak * from_peak * rising)) * (1 - past_peak) -
               right * (1 - exp(from_end * from_end * falling)) * past_peak * joiner(from_end);
  }
  return curve;
}

template <class Type>
vector<Type> per_recruit(const vector<Type> &z, const vector<Type> &sex_share) {
  int ages = z.size() / sex_share.size();
  vector<Type> alive(z.size()), survival = exp(-z);
  for (int cell = 0; cell < z.size(); cell++) {
    alive(cell) = cell % ages ? alive(cell - 1) * survival(cell - 1) : sex_share(cell / ages);
    if (cell % ages == ages - 1) alive(cell) /= 1 - survival(cell);
  }
  return alive;
}

template <class Type> Type objective_function<Type>::operator()() {
  DATA_INTEGER(rounds);        // Of the solver for F.
  DATA_VECTOR(sex_share);
  DATA_VECTOR(mortality);      // (cell)
  DATA_VECTOR(spawning);       // (cell)
  DATA_SCALAR(steepness);
  DATA_VECTOR(lengths);        // The bins' midpoints.
  DATA_MATRIX(key);            // (cell, bin) at mid-year
  DATA_MATRIX(weight_key);     // That times the weight at length.
  DATA_IVECTOR(has_last);      // (curve)
  DATA_IVECTOR(gear_curve);    // (gear)
  DATA_IVECTOR(in_numbers);    // (gear)
  DATA_MATRIX(catches);        // (year, gear)
  DATA_INTEGER(initial_gear);
  DATA_SCALAR(initial_catch);
  DATA_SCALAR(initial_catch_sd);
  DATA_SCALAR(sigma);
  DATA_VECTOR(bias_share);     // (deviation); they end in the last year
  DATA_INTEGER(early);         // How many come before the main ones.
  DATA_IVECTOR(index_curve);   // (index)
  DATA_IVECTOR(first_value);   // (index + 1)
  DATA_IVECTOR(value_year);    // (value)
  DATA_VECTOR(value_log);      // (value)
  DATA_VECTOR(value_sd);       // (value)
  DATA_IVECTOR(sampled_years);
  DATA_IVECTOR(source_curve);  // (source)
  DATA_VECTOR(added_share);    // (source)
  DATA_IVECTOR(source_bins);   // (source) over both sexes
  DATA_IVECTOR(first_entry);   // (source + 1)
  DATA_IVECTOR(entry_point);   // (entry) This point adds
  DATA_VECTOR(entry_share);    // this share of its fish
  DATA_IVECTOR(entry_bin);     // to this bin of a sample.
  DATA_IVECTOR(sample_source); // (sample)
  DATA_IVECTOR(sample_year);   // (sample) its place in sampled_years
  DATA_VECTOR(counts);         // Each sample's size times its shares, end to end.
  DATA_VECTOR(perfect_fit);    // (source) the sum of count x log(share)
  DATA_IVECTOR(soft_place);    // The estimated entries of curves, and their limits.
  DATA_VECTOR(soft_low);
  DATA_VECTOR(soft_high);

  PARAMETER(log_r0);
  PARAMETER(initial_f);
  PARAMETER_MATRIX(curves); // (PEAK to LAST, curve)
  PARAMETER_VECTOR(scores); // The deviations over sigma.

  int cells = mortality.size(), sexes = sex_share.size(), ages = cells / sexes;
  int bins = lengths.size(), years = catches.rows(), gears = catches.cols();

  matrix<Type> at_length(bins, curves.cols());
  for (int n = 0; n < curves.cols(); n++)
    at_length.col(n) = double_normal(vector<Type>(curves.col(n)), has_last(n), lengths);
  matrix<Type> selected = atomic::matmul(key, at_length); // (cell, curve)
  matrix<Type> weighted = atomic::matmul(weight_key, at_length);
  matrix<Type> counted(gears, cells);
  for (int g = 0; g < gears; g++)
    counted.row(g) = (in_numbers(g) ? selected : weighted).col(gear_curve(g));

  int count = scores.size(), before = count - years;
  vector<Type> deviations = sigma * scores;
  deviations.tail(count - early) -= deviations.tail(count - early).sum() / (count - early);
  vector<Type> multipliers = exp(deviations - bias_share * sigma * sigma / Type(2));
  Type recruitment = (scores * scores).sum() / 2 + log(sigma) * bias_share.sum();

  // The equilibrium before the first year.
  Type r0 = exp(log_r0), h = steepness;
  Type unfished = (per_recruit(mortality, sex_share) * spawning).sum();
  vector<Type> z = mortality + initial_f * selected.col(gear_curve(initial_gear)).array();
  vector<Type> numbers = per_recruit(z, sex_share), mean_share = (1 - exp(-z)) / z;
  Type phi = (numbers * spawning).sum() / unfished, least = 1e-6;
  Type depletion = (4 * h * phi - 1 + h) / (5 * h - 1);
  Type lacking = CppAD::CondExpLt(depletion, least, least - depletion, Type(0));
  numbers *= r0 * (depletion + lacking) / phi;
  Type taken = initial_f * (vector<Type>(counted.row(initial_gear)) * numbers * mean_share).sum();
  Type miss = log((taken / initial_catch + 0.1) / 1.1) / initial_catch_sd;
  Type equilibrium = miss * miss / 2;
  for (int age = 1; age <= before; age++)
    for (int sex = 0; sex < sexes; sex++) numbers(sex * ages + age) *= multipliers(before - age);

  matrix<Type> mid_year(cells, years);
  vector<Type> half(cells), survival(cells);
  for (int year = 0; year < years; year++) {
    Type spawners = 0.1;
    for (int age = 1; age < ages; age++) spawners += spawning(age) * numbers(age);
    Type share = spawners / (r0 * unfished);
    Type born = 4 * h * r0 * share / (1 - h + (5 * h - 1) * share) * multipliers(before + year);
    for (int sex = 0; sex < sexes; sex++) numbers(sex * ages) = born * sex_share(sex);

    // Each gear's F is its catch over its exposed stock, which starts from last year's Z.
    for (int round = 1; round <= rounds; round++) {
      matrix<Type> mean = (numbers * mean_share).matrix();
      matrix<Type> exposed = atomic::matmul(counted, mean), f(curves.cols(), 1);
      f.setZero();
      for (int g = 0; g < gears; g++) f(gear_curve(g)) += catches(year, g) / exposed(g);
      z = mortality + atomic::matmul(selected, f).array();
      if (round < rounds) survival = exp(-z);
      else half = exp(Type(-0.5) * z), survival = half * half;
      mean_share = (1 - survival) / z;
    }
    mid_year.col(year) = numbers * half;
    vector<Type> survivors = numbers * survival;
    for (int sex = 0; sex < sexes; sex++) {
      numbers.segment(sex * ages + 1, ages - 1) = survivors.segment(sex * ages, ages - 1);
      numbers(sex * ages + ages - 1) += survivors(sex * ages + ages - 1);
    }
  }

  // Log q is the precision-weighted mean.
  vector<Type> index(index_curve.size());
  for (int i = 0; i < index.size(); i++) {
    int first = first_value(i), values = first_value(i + 1) - first;
    vector<Type> sd = value_sd.segment(first, values), ratio = value_log.segment(first, values);
    for (int n = 0; n < values; n++)
      ratio(n) -= log(selected.col(index_curve(i)).dot(mid_year.col(value_year(first + n))));
    vector<Type> precision = 1 / (sd * sd);
    ratio -= (ratio * precision).sum() / precision.sum();
    index(i) = (ratio * ratio * precision).sum() / 2 + log(sd).sum();
  }

  // The fish at length are found once a year, for all the fleets.
  matrix<Type> seen(cells, sampled_years.size()), fish(sexes * bins, sampled_years.size());
  for (int n = 0; n < seen.cols(); n++) seen.col(n) = mid_year.col(sampled_years(n));
  for (int sex = 0; sex < sexes; sex++)
    fish.middleRows(sex * bins, bins) =
        atomic::matmul(matrix<Type>(key.middleRows(sex * ages, ages).transpose()),
                       matrix<Type>(seen.middleRows(sex * ages, ages)));
  vector<Type> sizes = perfect_fit;
  for (int sample = 0, first = 0; sample < sample_source.size(); sample++) {
    int source = sample_source(sample), width = source_bins(source);
    vector<Type> expected(width);
    expected.setZero();
    for (int n = first_entry(source); n < first_entry(source + 1); n++)
      expected(entry_bin(n)) += entry_share(n) * (fish(entry_point(n), sample_year(sample)) *
                                at_length(entry_point(n) % bins, source_curve(source)));
    Type total = expected.sum(), added = added_share(source);
    vector<Type> own = counts.segment(first, width), padded = expected + added * total;
    sizes(source) += own.sum() * log(total * (1 + width * added)) - (own * log(padded)).sum();
    first += width;
  }

  Type soft_bounds = 0;
  for (int n = 0; n < soft_place.size(); n++) {
    Type x = curves(soft_place(n)), range = soft_high(n) - soft_low(n);
    soft_bounds -=
        0.001 * log(4 * (x - soft_low(n) + 1e-4) * (soft_high(n) - x + 1e-4) / (range * range));
  }

  REPORT(index);
  REPORT(sizes);
  REPORT(equilibrium);
  REPORT(recruitment);
  REPORT(soft_bounds);
  return index.sum() + sizes.sum() + equilibrium + recruitment + soft_bounds +
         1e4 * lacking * lacking / 2;
}
